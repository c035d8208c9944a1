// Street names, along the longest straight runs in view and never across one another.

import { theme } from "./palette.js";

const FROM_SCALE = 0.2;
const CELL_PX = 16;
const REPEAT_PX = 520;
const MOST_NAMES = 140;
const STRAIGHT = Math.cos(0.15);

export function drawNames(context, roads, visible, view) {
  if (view.scale < FROM_SCALE) return;
  Object.assign(context, { font: `500 11px ${theme("font")}`, textAlign: "center", textBaseline: "middle" });
  Object.assign(context, { fillStyle: theme("muted"), strokeStyle: theme("land"), lineWidth: 3 });
  const taken = new Set(), placed = [];
  for (const run of straightRuns(roads, visible, view)) {
    const { name, x, y, length, angle } = run;
    const width = context.measureText(name).width;
    if (width + 40 > length) continue;
    if (placed.some((other) => other.name === name && Math.hypot(other.x - x, other.y - y) < REPEAT_PX)) continue;
    const cells = [];
    for (let along = -width / 2 - CELL_PX; along <= width / 2 + CELL_PX; along += CELL_PX / 2) {
      const column = Math.floor((x + along * Math.cos(angle)) / CELL_PX);
      const row = Math.floor((y + along * Math.sin(angle)) / CELL_PX);
      cells.push(`${column},${row}`, `${column + 1},${row}`, `${column},${row + 1}`);
    }
    if (cells.some((cell) => taken.has(cell))) continue;
    for (const cell of cells) taken.add(cell);
    context.save();
    context.translate(x, y);
    context.rotate(angle);
    context.strokeText(name, 0, 0);
    context.fillText(name, 0, 0);
    context.restore();
    if (placed.push(run) === MOST_NAMES) break;
  }
}

function straightRuns(roads, visible, view) {
  const runs = [];
  let run = null;
  for (const segment of visible) {
    const name = roads.name(segment), rank = roads.rank[segment];
    if (!name || roads.repeats[segment] || (rank < 2 && view.scale < 2.5 * FROM_SCALE)) continue;
    const [ax, ay, bx, by] = roads.ends(segment);
    const [mx, my] = roads.middle(segment);
    const bulge = Math.hypot(mx - (ax + bx) / 2, my - (ay + by) / 2) * view.scale;
    if (bulge > 12) continue;
    const joins = run?.name === name && run.bx === ax && run.by === ay;
    if (joins && cosine(run.bx - run.ax, run.by - run.ay, bx - ax, by - ay) > STRAIGHT) Object.assign(run, { bx, by });
    else runs.push((run = { name, rank, ax, ay, bx, by }));
  }
  return runs
    .map(({ name, rank, ax, ay, bx, by }) => ({
      name,
      rank,
      x: ((ax + bx) / 2 - view.x) * view.scale + view.width / 2,
      y: ((ay + by) / 2 - view.y) * view.scale + view.height / 2,
      length: Math.hypot(bx - ax, by - ay) * view.scale,
      angle: Math.atan((by - ay) / (bx - ax)),
    }))
    .filter(({ length }) => length > 70)
    .sort((a, b) => b.rank - a.rank || b.length - a.length);
}

function cosine(ax, ay, bx, by) {
  return (ax * bx + ay * by) / (Math.hypot(ax, ay) * Math.hypot(bx, by));
}
