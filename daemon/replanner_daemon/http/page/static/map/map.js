// The map as a whole: its layers, drawn only while something changes.

import { Camera, boxOf } from "./camera.js";
import { byId, setText } from "../common/dom.js";
import { Fleet } from "./fleet.js";
import { distance } from "../common/format.js";
import { watchGestures } from "./gestures.js";
import { Ground, roadWidth } from "./basemap.js";
import { theme } from "./palette.js";
import { disc, fresh, noEntry, roadworks, stroke } from "./pen.js";
import { drawEnds, drawFixes, drawNoise, drawPin, drawRoute, drawRouteBefore, drawStates } from "./picked.js";
import { drawCarParks, drawOnward, drawStops } from "./stops.js";

const SCALE_BAR_PX = 120;
const FIXES_SCALE = 5, ROADS_SCALE = 0.4;

export class MapView {
  camera = new Camera(() => this.redraw());
  fleet = new Fleet();
  /** What is marked: a vehicle's details, the segments of a road, a new trip's origin, and car parks. */
  marks = { vehicle: null, road: [], origin: null, placing: false, carParks: null };
  onDraw = () => {};
  #canvas = byId("live");
  #pointer = null;
  #requested = false;

  /** `onClick` gets the place on the plane, and the vehicle and the road that are there. */
  constructor(roads, onClick) {
    const { camera } = this;
    this.roads = roads;
    this.ground = new Ground(byId("ground"), roads);
    this.#resize();
    new ResizeObserver(() => this.#resize()).observe(byId("map"));
    const home = () => camera.framing(roads.core(), 0.92);
    camera.leastScale = camera.framing(roads.box).scale / 3;
    camera.jumpTo(home());
    byId("zoom-in").onclick = () => camera.flyTo(camera.zoomed(2), 250);
    byId("zoom-out").onclick = () => camera.flyTo(camera.zoomed(0.5), 250);
    byId("zoom-home").onclick = () => camera.flyTo(home());
    watchGestures(this.#canvas, camera, {
      onClick: (pixel, byFinger) => onClick(this.#under(pixel, byFinger ? 2 : 1)),
      onHover: (pixel) => {
        this.#pointer = pixel;
        this.redraw();
      },
    });
  }

  mark(marks) {
    Object.assign(this.marks, marks);
    this.redraw();
  }

  showFleet(frame) {
    this.fleet.update(frame, performance.now());
    this.redraw();
  }

  showTraffic({ level, toClose, toSlow }) {
    Object.assign(this.roads, { level, toClose, toSlow });
    this.ground.trafficChanged();
    this.redraw();
  }

  /** By segment: 0 if it is not timed, and from 1 for the newest. With nothing, the layer goes. */
  showCoverage(age) {
    this.roads.age = age;
    this.ground.trafficChanged();
    this.redraw();
  }

  frameVehicle() {
    const { vehicle } = this.marks, marker = this.fleet.inSlot(vehicle?.slot);
    if (!marker) return;
    this.camera.flyTo(this.camera.framing(boxOf(vehicle.ahead, vehicle.before, ...(vehicle.onward ?? []), [marker.x, marker.y])));
  }

  frameRoads(segments) {
    this.camera.flyTo(this.camera.framing(boxOf(...segments.map((segment) => this.roads.ends(segment))), 0.72, ROADS_SCALE));
  }

  frameFixes() {
    const { vehicle } = this.marks, marker = this.fleet.inSlot(vehicle?.slot);
    if (marker) this.camera.flyTo(this.camera.framing(boxOf(vehicle.fixes, [marker.x, marker.y]), 0.72, FIXES_SCALE));
  }

  redraw() {
    if (this.#requested) return;
    this.#requested = true;
    requestAnimationFrame((now) => this.#draw(now));
  }

  #resize() {
    const { clientWidth, clientHeight } = byId("map");
    Object.assign(this.camera, { width: clientWidth || 1, height: clientHeight || 1 });
    this.redraw();
  }

  #under(pixel, reach) {
    const { scale } = this.camera, at = this.camera.toPlane(...pixel);
    const vehicle = this.fleet.nearest(...at, (reach * (this.fleet.size(this.camera) + 2)) / scale);
    return { at, vehicle, road: this.roads.nearest(...at, (reach * 10 + roadWidth(1, scale) / 2) / scale) };
  }

  #draw(now) {
    const { camera, fleet, marks, ground } = this;
    camera.advance(now);
    const busy = [ground.draw(camera, now), fleet.advance(now), camera.flying].includes(true);
    const context = fresh(this.#canvas, camera.width, camera.height);
    const picked = marks.vehicle?.ahead ? marks.vehicle : null, marker = fleet.inSlot(picked?.slot);
    this.#outline(context, marks.road, 0.4);
    this.#drawHover(context, now);
    if (marks.carParks) drawCarParks(context, camera, marks.carParks);
    fleet.draw(context, camera, now, picked ? 0.7 : 1);
    if (picked) drawRouteBefore(context, camera, picked);
    for (const sign of ground.warnings) roadworks(context, camera.toScreen(...sign), camera.scale > 0.2 ? 11 : 9);
    for (const sign of ground.signs) noEntry(context, camera.toScreen(...sign), camera.scale > 0.2 ? 9 : 7);
    if (picked) {
      drawOnward(context, camera, picked);
      drawRoute(context, camera, picked, marker);
      drawStates(context, camera, picked);
      drawStops(context, camera, picked);
      drawNoise(context, camera, picked, marker, this.roads.metresAt(camera.y) / camera.scale);
      drawFixes(context, camera, picked);
      drawEnds(context, camera, picked, marker);
    }
    if (marks.origin) disc(context, camera.toScreen(...marks.origin), 8, theme("route"), "#fff", 2.5);
    if (marks.origin && this.#pointer) drawPin(context, this.#pointer);
    this.#drawScale();
    this.onDraw();
    this.#requested = false;
    if (busy) this.redraw();
  }

  #drawHover(context, now) {
    const { camera, marks } = this;
    const looks = this.#pointer && !marks.placing && now - camera.movedAt > 100;
    const { vehicle, road } = looks ? this.#under(this.#pointer, 1) : {};
    this.#canvas.classList.toggle("placing", marks.placing);
    this.#canvas.classList.toggle("pointing", Boolean(vehicle ?? road));
    if (vehicle) disc(context, camera.toScreen(vehicle.x, vehicle.y), this.fleet.size(camera) + 6, null, "#fff");
    else if (road) this.#outline(context, [road.segment], 0.25);
  }

  #outline(context, segments, opacity) {
    this.roads.trace(context, segments, this.camera);
    stroke(context, `rgb(255 255 255 / ${opacity})`, roadWidth(2, this.camera.scale) + 7);
  }

  #drawScale() {
    const metresAPixel = this.roads.metresAt(this.camera.y) / this.camera.scale;
    const most = SCALE_BAR_PX * metresAPixel, power = 10 ** Math.floor(Math.log10(most));
    const metres = power * ([5, 2].find((step) => step * power <= most) ?? 1);
    setText(byId("scale"), distance(metres));
    byId("scale").style.width = `${Math.round(metres / metresAPixel)}px`;
  }
}
