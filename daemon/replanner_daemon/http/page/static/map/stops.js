// Car parks, and the stops of the picked vehicle: on the map and in the panel.

import { make } from "../common/dom.js";
import { distance, duration } from "../common/format.js";
import { theme } from "./palette.js";
import { disc, stroke, trace } from "./pen.js";

const MOST_SIGNS = 150;

/** Where more than can be read are in view, only the full ones get a sign. */
export function drawCarParks(context, camera, { xy, full }) {
  const seen = [];
  for (let i = 0; i < full.length; i++) {
    const [x, y] = camera.toScreen(xy[2 * i], xy[2 * i + 1]);
    if (x > 0 && y > 0 && x < camera.width && y < camera.height) seen.push({ at: [x, y], isFull: full[i] });
  }
  for (const { at, isFull } of seen) {
    if (isFull || seen.length <= MOST_SIGNS) sign(context, at, 6, theme(isFull ? "closed" : "car-park"));
    else disc(context, at, 1.5, theme("car-park"));
  }
}

export function drawOnward(context, camera, { onward = [] }) {
  for (const line of onward) {
    trace(context, camera, line);
    stroke(context, theme("land"), 6);
    stroke(context, theme("onward"), 3.5);
  }
}

export function drawStops(context, camera, { stops = [] }) {
  for (const { parking } of stops.filter((stop) => stop.parking)) {
    trace(context, camera, parking.walk);
    stroke(context, "#fff", 2.5, [0.1, 5]);
    sign(context, camera.toScreen(parking.walk[0], parking.walk[1]), 9, "#1479c4");
  }
  stops.forEach(({ id, at }, index) => {
    if (id === null) return;
    disc(context, camera.toScreen(...at), 9, "#fff", theme("land"));
    letter(context, camera.toScreen(...at), index + 1, 11, theme("land"));
  });
}

export function stopRow({ id, arrival, parking }, index) {
  const price = parking?.price == null ? "price not known" : `price ${parking.price.toFixed(2)}`;
  const detail = parking ? `Car park ${parking.name} · ${distance(parking.metres)} on foot · ${price}` : "Drive to it";
  const title = make("b", "id", id === null ? "Destination" : `Stop ${id}`);
  return make("li", "", make("span", "number", String(index + 1)), title, make("time", "", `in ${duration(arrival)}`), make("span", "note", detail));
}

function sign(context, [x, y], half, colour) {
  context.beginPath();
  context.roundRect(x - half, y - half, 2 * half, 2 * half, half / 3);
  context.fillStyle = colour;
  context.fill();
  letter(context, [x, y], "P", 1.5 * half, "#fff");
}

function letter(context, [x, y], text, size, colour) {
  Object.assign(context, { font: `700 ${size}px ${theme("font")}`, textAlign: "center", textBaseline: "middle", fillStyle: colour });
  context.fillText(text, x, y + 0.5);
}
