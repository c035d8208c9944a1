// The strip of live figures, each with its last minute as a small line.

import { byId, make, setText } from "../common/dom.js";
import { ago, count, roughly } from "../common/format.js";
import { theme } from "../map/palette.js";
import { fresh, stroke } from "../map/pen.js";

const KEPT_S = 60;
const [WIDTH, HEIGHT] = [56, 24];

const FIGURES = {
  vehicles: {
    label: "Vehicles",
    value: (frame) => frame.vehicles,
    note: () => "on a trip now",
  },
  latency: {
    label: "Event to route",
    about: "Mean time from traffic or a position arriving to sending the route it causes",
    value: (frame) => frame.latency?.mean,
    format: roughly,
    note: ({ latency }) => (latency?.p99 ? `99% ≤ ${roughly(latency.p99)}` : latency ? "mean" : "no reroute yet"),
  },
  reroutes: {
    label: "Reroutes",
    value: (frame) => frame.reroutes,
    isTotal: true,
    note: (frame, oldest) => {
      const seconds = Math.round(frame.time - oldest.time);
      return seconds ? `${count(frame.reroutes - oldest.reroutes)} in the last ${roughly(seconds)}` : "since the start";
    },
  },
  saved: {
    label: "Time saved",
    about: "Old route less new route, under the traffic at each switch; closures are left out",
    value: (frame) => frame.saved,
    isTotal: true,
    format: roughly,
    note: () => "by all reroutes",
  },
  backlog: {
    label: "Backlog",
    value: (frame) => frame.backlog,
    note: ({ backlog, inbox }) => (inbox ? `inbox: ${count(inbox)}` : backlog ? "vehicles to check" : "all routes checked"),
  },
  coverage: {
    label: "Roads timed",
    about: "The share of the roads' length that the fleet's own vehicles have lately driven, and how long ago on average",
    isOptional: true,
    value: (frame) => frame.share,
    format: (share) => `${+(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`,
    note: ({ share, meanAge, heard }) => `${share ? `${ago(meanAge)}, ` : ""}${count(heard ?? 0)} heard`,
  },
};

export class Figures {
  #frames = [];
  #cells = [];

  constructor() {
    for (const name in FIGURES) if (!FIGURES[name].isOptional) this.add(name);
  }

  add(name) {
    const figure = FIGURES[name];
    const cell = { figure, value: make("b", "", "–"), note: make("small", "", "\u00a0"), line: make("canvas") };
    cell.value.id = `figure-${name}`;
    const box = make("div", "figure", make("span", "", figure.label), cell.value, cell.note, cell.line);
    box.title = figure.about ?? "";
    byId("figures").append(box);
    this.#cells.push(cell);
  }

  show({ time, vehicles, latency, reroutes, saved, backlog, inbox }, coverage) {
    const { share, meanAge, heard } = coverage ?? {};
    const frame = { time, vehicles, latency, reroutes, saved, backlog, inbox, share, meanAge, heard };
    // A count that has fallen is that of a restarted daemon.
    this.#frames = [...this.#frames.filter((old) => old.time > time - KEPT_S && old.reroutes <= reroutes), frame];
    for (const { figure, value, note, line } of this.#cells) {
      const number = figure.value(frame);
      setText(value, number == null ? "–" : (figure.format ?? count)(number));
      setText(note, figure.note(frame, this.#frames[0]));
      const values = this.#frames.map(figure.value).filter((each) => each != null);
      drawLine(line, figure.isTotal ? values.map((total) => total - values[0]) : values);
    }
  }
}

function drawLine(canvas, values) {
  const context = fresh(canvas, WIDTH, HEIGHT);
  if (values.length < 2) return;
  const most = Math.max(...values) || 1;
  context.beginPath();
  values.forEach((value, i) => context.lineTo((i / (values.length - 1)) * WIDTH, HEIGHT - 1 - (value / most) * (HEIGHT - 3)));
  stroke(context, theme("route"), 1.25);
  context.lineTo(WIDTH, HEIGHT);
  context.lineTo(0, HEIGHT);
  context.fillStyle = context.createLinearGradient(0, 0, 0, HEIGHT);
  context.fillStyle.addColorStop(0, `${theme("route")}38`);
  context.fillStyle.addColorStop(1, `${theme("route")}00`);
  context.fill();
}
