// The vehicles on the map. Each glides to its last known place; none is drawn ahead of it.

import { calm, theme } from "./palette.js";
import { TURN, arrow, stroke } from "./pen.js";

const [DRIVING, REROUTED, NO_ROUTE] = [0, 1, 2];
const GLIDE_MS = [400, 2500];
const PULSE_MS = 1400;
const MOST_ARROWS = 4000;
const MOST_PULSES = 150;

export class Fleet {
  #bySlot = new Map();

  update({ slot, goal, xy, angle, state }, now) {
    const known = this.#bySlot;
    this.#bySlot = new Map();
    for (let i = 0; i < slot.length; i++) {
      const toX = xy[2 * i], toY = xy[2 * i + 1];
      let vehicle = known.get(slot[i]);
      if (vehicle?.goal !== goal[i] || calm.matches) {
        vehicle = { slot: slot[i], goal: goal[i], x: toX, y: toY, fromX: toX, fromY: toY, toX, toY, began: now, ms: 0, angle: 0, state: 0 };
      } else if (toX !== vehicle.toX || toY !== vehicle.toY) {
        vehicle.ms = Math.min(Math.max(1.15 * (now - vehicle.began), GLIDE_MS[0]), GLIDE_MS[1]);
        vehicle.fromX = vehicle.x, vehicle.fromY = vehicle.y;
        vehicle.toX = toX, vehicle.toY = toY, vehicle.began = now;
      }
      vehicle.angle = angle[i], vehicle.state = state[i];
      this.#bySlot.set(slot[i], vehicle);
    }
  }

  inSlot(slot) {
    return this.#bySlot.get(slot);
  }

  nearest(x, y, reach) {
    let best = null;
    for (const vehicle of this.#bySlot.values()) {
      const distance = Math.hypot(vehicle.x - x, vehicle.y - y);
      if (distance < reach) [best, reach] = [vehicle, distance];
    }
    return best;
  }

  /** In pixels: large in a small fleet or from near, and small in a crowd. */
  size({ scale, width, height }) {
    const room = Math.sqrt((width * height) / this.#bySlot.size);
    const least = Math.min(Math.max(room / 10, 2), 6);
    return Math.min(Math.max(8 * Math.sqrt(scale), least), 8);
  }

  /** Returns whether any vehicle is still on its way to its place. */
  advance(now) {
    let moving = false;
    for (const vehicle of this.#bySlot.values()) {
      const done = vehicle.ms ? Math.min(Math.max(now - vehicle.began, 0) / vehicle.ms, 1) : 1;
      vehicle.x = vehicle.fromX + done * (vehicle.toX - vehicle.fromX);
      vehicle.y = vehicle.fromY + done * (vehicle.toY - vehicle.fromY);
      moving ||= done < 1 || (vehicle.state === REROUTED && !calm.matches);
    }
    return moving;
  }

  draw(context, camera, now, opacity) {
    const { scale, width, height } = camera, size = this.size(camera);
    const [left, top] = camera.toScreen(0, 0);
    const byState = [[], [], []];
    for (const vehicle of this.#bySlot.values()) {
      const x = vehicle.x * scale + left, y = vehicle.y * scale + top;
      if (x > -20 && y > -20 && x < width + 20 && y < height + 20) byState[vehicle.state].push(vehicle);
    }
    context.globalAlpha = opacity;
    for (const [state, colour] of [[DRIVING, "vehicle"], [REROUTED, "route"]]) {
      const isCrowd = byState[state].length > MOST_ARROWS;
      context.fillStyle = theme(colour);
      for (const { x, y, angle } of byState[state]) {
        if (isCrowd) context.fillRect(x * scale + left - 1, y * scale + top - 1, 2, 2);
        else arrow(context, x * scale + left, y * scale + top, angle, size);
      }
    }
    for (const { x, y } of byState[NO_ROUTE]) {
      context.beginPath();
      context.rect(x * scale + left - 0.8 * size, y * scale + top - 0.8 * size, 1.6 * size, 1.6 * size);
      stroke(context, theme("heavy"), 1.5);
    }
    for (const { x, y, slot } of byState[REROUTED].slice(0, MOST_PULSES)) {
      const phase = calm.matches ? 0.3 : (now / PULSE_MS + 0.37 * slot) % 1;
      context.globalAlpha = opacity * (1 - phase);
      context.beginPath();
      context.arc(x * scale + left, y * scale + top, size + 2 + 8 * phase, 0, TURN);
      stroke(context, theme("route"), 1.5);
    }
    context.globalAlpha = 1;
  }
}
