// The strip of live figures, each with its last minute as a small line.

import { byId, make, setText } from "../common/dom.js";
import { count, roughly } from "../common/format.js";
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
};

export class Figures {
  #frames = [];
  #cells = Object.entries(FIGURES).map(([name, figure]) => {
    const cell = { figure, value: make("b", "", "–"), note: make("small", "", "\u00a0"), line: make("canvas") };
    cell.value.id = `figure-${name}`;
    const box = make("div", "figure", make("span", "", figure.label), cell.value, cell.note, cell.line);
    box.title = figure.about ?? "";
    byId("figures").append(box);
    return cell;
  });

  show({ time, vehicles, latency, reroutes, saved, backlog, inbox }) {
    const frame = { time, vehicles, latency, reroutes, saved, backlog, inbox };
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
