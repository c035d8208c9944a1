// Roads, traffic and names. They are drawn seldom, larger than the screen, and moved as a picture.

import { drawNames } from "./street-names.js";
import { CLOSED, LEVELS, theme } from "./palette.js";
import { fresh, stroke } from "./pen.js";

const MARGIN = 0.2;
const REST_MS = 110;
const WHILE_MOVING_MS = 450;
const MOST_LINES = 60000;
const AGES = 3;
const MOST_SIGNS = 200;
const SIGN_SPACING_PX = 44;
/** By rank: the least width in pixels, and the width in metres. */
const WIDTHS = [[0.7, 3.5], [1, 6.5], [1, 8], [1.5, 9.5], [2, 11]];

export function roadWidth(rank, scale) {
  const [least, metres] = WIDTHS[rank];
  return Math.max(least, metres * Math.min(scale, Math.sqrt(scale)));
}

export class Ground {
  /** Where to mark closures, and those that are yet to begin, on the plane. */
  signs = [];
  warnings = [];
  #bare = document.createElement("canvas");
  #view = null;
  #visible = [];
  #leastRank = 0;
  #drawnAt = 0;
  #hasNews = false;

  constructor(canvas, roads) {
    Object.assign(this, { canvas, roads });
  }

  trafficChanged() {
    this.#hasNews = true;
  }

  /** Returns whether it wants another frame. */
  draw(camera, now) {
    const resting = now - camera.movedAt > REST_MS && !camera.flying;
    const wanted = viewFor(camera);
    let isCurrent = this.#view && Object.keys(wanted).every((key) => wanted[key] === this.#view[key]);
    const isDue = () => now - this.#drawnAt > WHILE_MOVING_MS && !this.#serves(camera);
    if (!isCurrent && (!this.#view || resting || isDue())) {
      this.#drawRoads(wanted);
      this.#drawTraffic();
      this.#drawnAt = performance.now();
      isCurrent = true;
    } else if (this.#hasNews && resting) {
      this.#drawTraffic();
    }
    const [left, top] = camera.toScreen(...this.#view.box);
    const zoom = camera.scale / this.#view.scale;
    const [x, y] = zoom === 1 ? [Math.round(left), Math.round(top)] : [left, top];
    this.canvas.style.transform = `translate(${x}px, ${y}px) scale(${zoom})`;
    return !isCurrent || this.#hasNews;
  }

  /** The picture covers the screen, and is not too blurred. */
  #serves(camera) {
    const [west, north, east, south] = this.#view.box;
    const [left, top] = camera.toScreen(west, north), [right, bottom] = camera.toScreen(east, south);
    const covers = left <= 0 && top <= 0 && right >= camera.width && bottom >= camera.height;
    return covers && camera.scale < 2.5 * this.#view.scale;
  }

  #drawRoads(view) {
    const { roads } = this, { x, y, scale, width, height } = view;
    const across = width / 2 / scale, down = height / 2 / scale;
    this.#view = { ...view, box: [x - across, y - down, x + across, y + down] };
    this.#visible = roads.within(this.#view.box);
    const byRank = WIDTHS.map(() => []);
    for (const segment of this.#visible) if (!roads.repeats[segment]) byRank[roads.rank[segment]].push(segment);
    const context = fresh(this.#bare, width, height, { alpha: false });
    context.fillStyle = theme("land");
    context.fillRect(0, 0, width + 1, height + 1);
    let wider = byRank.reduce((sum, segments) => sum + segments.length, 0);
    this.#leastRank = 0;
    byRank.forEach((segments, rank) => {
      wider -= segments.length;
      if (wider > MOST_LINES) this.#leastRank = rank + 1;
      else this.#paint(context, segments, theme(`road-${rank}`), roadWidth(rank, scale));
    });
  }

  #drawTraffic() {
    const { roads, canvas } = this, view = this.#view;
    const context = fresh(canvas, view.width, view.height, { alpha: false });
    Object.assign(canvas.style, { width: `${view.width}px`, height: `${view.height}px` });
    context.drawImage(this.#bare, 0, 0, view.width, view.height);
    if (roads.age) this.#drawCoverage(context);
    const byLevel = LEVELS.map(() => []);
    for (const segment of this.#visible) if (roads.level[segment]) byLevel[roads.level[segment]].push(segment);
    const unit = Math.max(view.scale < 0.07 ? 1 : 1.4, 0.42 * roadWidth(2, view.scale));
    const inView = (segments) => {
      const wanted = new Set(segments);
      return wanted.size ? this.#visible.filter((segment) => wanted.has(segment) && roads.level[segment] !== CLOSED) : [];
    };
    const toClose = inView(roads.toClose);
    this.#paint(context, inView(roads.toSlow), `${theme("scheduled")}90`, unit, [unit, 2.5 * unit]);
    for (let level = 1; level <= CLOSED; level++) {
      this.#paint(context, byLevel[level], theme(LEVELS[level]), unit * (0.3 + 0.75 * Math.min(level, 3)));
    }
    this.#paint(context, byLevel[CLOSED], "#fff", 0.9 * unit);
    this.#paint(context, toClose, theme("land"), 3 * unit);
    this.#paint(context, toClose, theme("scheduled"), 3 * unit, [2.5 * unit, 2 * unit]);
    drawNames(context, roads, this.#visible, view);
    this.signs = this.#spaced(byLevel[CLOSED]);
    this.warnings = this.#spaced(toClose);
    this.#hasNews = false;
  }

  /** The oldest first, so that a road shows its newer direction. */
  #drawCoverage(context) {
    const { age, rank } = this.roads;
    const groups = Array.from({ length: AGES + 1 }, () => WIDTHS.map(() => []));
    for (const segment of this.#visible) if (age[segment]) groups[age[segment]][rank[segment]].push(segment);
    for (let own = AGES; own > 0; own--) {
      groups[own].forEach((segments, rank) => {
        if (rank >= this.#leastRank) this.#paint(context, segments, theme(`timed-${own}`), roadWidth(rank, this.#view.scale));
      });
    }
  }

  /** In small batches, since one huge path is slow to fill. */
  #paint(context, segments, colour, width, dashes = []) {
    context.lineCap = width > 1 && !dashes.length ? "round" : "butt";
    for (let begin = 0; begin < segments.length; begin += 64) {
      this.roads.trace(context, segments.slice(begin, begin + 64), this.#view);
      stroke(context, colour, width, dashes);
    }
    context.lineCap = "round";
  }

  #spaced(segments) {
    const apart = SIGN_SPACING_PX / this.#view.scale, signs = [];
    for (const segment of segments) {
      const [x, y] = this.roads.middle(segment);
      if (signs.every(([a, b]) => Math.hypot(a - x, b - y) > apart)) signs.push([x, y]);
      if (signs.length === MOST_SIGNS) break;
    }
    return signs;
  }
}

function viewFor({ x, y, scale, width, height }) {
  const padded = (size) => size + 2 * Math.round(size * MARGIN);
  return { x, y, scale, width: padded(width), height: padded(height) };
}
