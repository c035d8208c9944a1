// Which part of the plane is on the screen. `scale` is in pixels a metre.

import { calm } from "./palette.js";

const MOST_SCALE = 12;

export class Camera {
  x = 0;
  y = 0;
  scale = 1;
  width = 1;
  height = 1;
  leastScale = 0;
  movedAt = 0;
  #flight = null;

  constructor(onMove) {
    this.onMove = onMove;
  }

  get flying() {
    return this.#flight !== null;
  }

  toScreen(x, y) {
    return [(x - this.x) * this.scale + this.width / 2, (y - this.y) * this.scale + this.height / 2];
  }

  toPlane(left, top) {
    return [(left - this.width / 2) / this.scale + this.x, (top - this.height / 2) / this.scale + this.y];
  }

  panBy(right, down) {
    this.jumpTo({ x: this.x - right / this.scale, y: this.y - down / this.scale, scale: this.scale });
  }

  /** The view that is nearer by a factor, with the same place under the given pixel. */
  zoomed(factor, left = this.width / 2, top = this.height / 2) {
    const scale = this.#allowed((this.#flight?.to.scale ?? this.scale) * factor);
    const [x, y] = this.toPlane(left, top);
    const kept = this.scale / scale;
    return { x: x + (this.x - x) * kept, y: y + (this.y - y) * kept, scale };
  }

  /** The view that holds a box. */
  framing([west, north, east, south], share = 0.72, mostScale = 1.5) {
    const scale = share * Math.min(this.width / (east - west), this.height / (south - north));
    return { x: (west + east) / 2, y: (north + south) / 2, scale: this.#allowed(Math.min(scale, mostScale)) };
  }

  jumpTo(view) {
    this.#flight = null;
    this.#set(view);
  }

  flyTo(to, ms = 450) {
    if (calm.matches) return this.jumpTo(to);
    this.#flight = { from: { x: this.x, y: this.y, scale: this.scale }, to, ms, began: performance.now() };
    this.onMove();
  }

  advance(now) {
    if (!this.#flight) return;
    const { from, to, ms, began } = this.#flight;
    const done = 1 - (1 - Math.min(Math.max(now - began, 0) / ms, 1)) ** 3;
    const between = (a, b) => a + (b - a) * done;
    // Mixing metres a pixel, not the scale, keeps the place under the pointer still.
    const scale = 1 / between(1 / from.scale, 1 / to.scale);
    this.#set({ x: between(from.x, to.x), y: between(from.y, to.y), scale });
    if (done === 1) this.#flight = null;
  }

  #set({ x, y, scale }) {
    Object.assign(this, { x, y, scale, movedAt: performance.now() });
    this.onMove();
  }

  #allowed(scale) {
    return Math.min(Math.max(scale, this.leastScale), MOST_SCALE);
  }
}

/** The box round lines given as x, y, x, y, ... */
export function boxOf(...lines) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const line of lines) {
    for (let i = 0; i < line.length; i++) {
      box[i % 2] = Math.min(box[i % 2], line[i]);
      box[2 + (i % 2)] = Math.max(box[2 + (i % 2)], line[i]);
    }
  }
  return box;
}
