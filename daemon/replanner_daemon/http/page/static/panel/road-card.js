// The card that opens on a clicked road, to jam, close or clear it.

import { button, byId, make, setChildren } from "../common/dom.js";
import { ago, count, distance, duration } from "../common/format.js";
import { attempt, toast } from "../common/notices.js";
import { get, post } from "../common/requests.js";
import { CLOSED, LEVELS } from "../map/palette.js";
import { effectOf, keyOf } from "./schedule.js";

const HEADINGS = ["East", "South", "West", "North"];
const TURNS = ["Straight on", "Right", "Back", "Left"];
const GAP_PX = 18, EDGE_PX = 8;

export class RoadCard {
  #card = byId("road");
  #directions = make("ul");
  #road = null;

  constructor(map, slider, { jamFactor, digest }, onChange) {
    Object.assign(this, { map, slider, jamFactor, digest, onChange });
    map.onDraw = () => this.#place();
  }

  get isOpen() {
    return this.#road !== null;
  }

  async open(road) {
    this.#road = road;
    const details = await attempt(this.refresh());
    if (this.#road !== road) return;
    if (!details) return this.close();
    const name = this.map.roads.name(road.segment) || "Unnamed road";
    const action = (report, key, label, done) =>
      button("", (event) => this.#report(event.currentTarget, report, `${name}: ${done}`), make("i", `key ${key}`), label);
    const dismiss = button("link", () => this.close(), "✕");
    dismiss.setAttribute("aria-label", "Dismiss");
    const extent = details.length === null ? "This stretch" : `These ${distance(details.length)}`;
    this.#card.replaceChildren(
      make("div", "title", make("h2", "", name), dismiss),
      this.#directions,
      make(
        "div",
        "buttons",
        action("jam", "jammed", "Jam", `jammed to ${this.jamFactor} times its usual time.`),
        action("close", "closed", "Close", "closed."),
        action("clear", "free", "Clear", "this page's report is withdrawn."),
      ),
      make("p", "note", `${extent}, from now until cleared. Clear leaves other sources' reports.`),
    );
    this.#card.hidden = false;
    this.#place();
  }

  close() {
    this.#road = null;
    this.#card.hidden = true;
    this.map.mark({ road: [] });
  }

  async refresh() {
    const road = this.#road;
    if (!road) return null;
    const { clock, moment, query } = this.slider;
    const details = await get("road", { segment: road.segment, ...query });
    if (this.#road !== road) return null;
    this.map.mark({ road: details.directions[0].segments });
    const rows = details.directions.flatMap((direction) => [this.#row(direction), ...this.#details(direction), ...eventRows(direction, clock)]);
    if (moment !== null) rows.unshift(make("li", "forecast", `Forecast for ${clock.show(moment)}`));
    setChildren(this.#directions, rows);
    return details;
  }

  #row({ segments, level, now, free }) {
    const [ax, ay] = this.map.roads.ends(segments[0]), [, , bx, by] = this.map.roads.ends(segments.at(-1));
    const heading = HEADINGS.at(Math.round(Math.atan2(by - ay, bx - ax) / (Math.PI / 2)));
    const time = level === CLOSED ? "closed" : duration(now) + (level ? `, ${duration(free)} when empty` : "");
    return make("li", "", make("i", `key ${LEVELS[level]}`), `${heading}bound`, make("span", "note", time));
  }

  #details({ evidence, turns }) {
    const { roads } = this.map;
    const angle = (segment) => {
      const [ax, ay, bx, by] = roads.ends(segment);
      return Math.atan2(by - ay, bx - ax);
    };
    const rows = turns.map(([before, after, seconds]) => {
      const way = TURNS.at(Math.round((angle(after) - angle(before)) / (Math.PI / 2)) % 4);
      const name = roads.name(after);
      return make("li", "detail", name ? `${way} onto ${name}` : way, make("span", "note", `+${duration(seconds)}`));
    });
    return evidence ? [make("li", "detail", timedBy(evidence)), ...rows] : rows;
  }

  async #report(pressed, report, done) {
    const road = this.#road;
    pressed.disabled = true;
    const taken = await attempt(post("report", { segment: road.segment, report, digest: this.digest }));
    pressed.disabled = false;
    if (!taken) return;
    toast(done, "good");
    if (this.#road === road) this.close();
    this.onChange();
  }

  #place() {
    if (!this.#road || this.#card.hidden) return;
    const { camera } = this.map, { offsetWidth: width, offsetHeight: height } = this.#card;
    const [x, y] = camera.toScreen(...this.#road.at);
    const inside = (value, room) => Math.round(Math.max(Math.min(value, room - EDGE_PX), EDGE_PX));
    const top = y - GAP_PX - height >= EDGE_PX ? y - GAP_PX - height : y + GAP_PX;
    this.#card.style.translate = `${inside(x - width / 2, camera.width - width)}px ${inside(top, camera.height - height)}px`;
  }
}

function timedBy({ vehicles, age }) {
  if (!vehicles) return "Not timed by the fleet lately";
  return `Timed by ${count(vehicles)} ${vehicles === 1 ? "vehicle," : "vehicles, last"} ${ago(age)}`;
}

function eventRows({ events, eventCount }, clock) {
  const row = (key, words) => make("li", "event", make("i", `key ${key}`), words);
  const rows = events.map((event) => row(keyOf(event, clock), `${effectOf(event)} ${clock.span(event.startsAt, event.endsAt)}`));
  return eventCount > events.length ? [...rows, row("", `and ${eventCount - events.length} more`)] : rows;
}
