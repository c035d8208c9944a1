// Puts the page together, and keeps it current: it asks for a frame only when it has shown the last.

import { Clock } from "./common/clock.js";
import { Coverage } from "./map/coverage.js";
import { byId, setText } from "./common/dom.js";
import { Figures } from "./panel/figures.js";
import { count } from "./common/format.js";
import { MapView } from "./map/map.js";
import { attempt, showLive, showLost, toast } from "./common/notices.js";
import { Overview } from "./panel/overview.js";
import { get, post } from "./common/requests.js";
import { RoadCard } from "./panel/road-card.js";
import { Roads } from "./map/roads.js";
import { Schedule } from "./panel/schedule.js";
import { TimeSlider } from "./panel/time-slider.js";
import { TripTool } from "./panel/trip-tool.js";
import { VehicleCard } from "./panel/vehicle-card.js";

const FRAME_MS = 500;
const RETRY_MS = 1000;

export let map = null;
let about, clock, coverage, roadCard, schedule, slider, tripTool, vehicleCard, overview;
/** What is drawn: its version, its moment, and until when it holds. */
let traffic = {};
let wake = () => {};
const figures = new Figures();

async function setUp() {
  const described = await get("about");
  const roads = described.hasCoordinates ? new Roads(await get("roads")) : null;
  about = described;
  clock = new Clock(about.timezone);
  document.title = `${about.name} · replanner`;
  setText(byId("map-name"), about.name);
  byId("map-name").title = `${count(about.nodes)} nodes, ${count(about.segments)} segments`;
  document.body.classList.toggle("no-map", !roads);
  if (roads) setUpMap(roads);
  schedule = new Schedule(roads, clock, showEvent);
  vehicleCard = new VehicleCard(map, clock);
  overview = new Overview((id) => vehicleCard.pick(id));
}

function setUpMap(roads) {
  map = new MapView(roads, click);
  slider = new TimeSlider(clock, () => wake());
  roadCard = new RoadCard(map, slider, about, () => wake());
  tripTool = new TripTool(map, (id) => vehicleCard.pick(id, { framed: false }));
  if (about.probeAges) {
    coverage = new Coverage(map, about.probeAges);
    figures.add("coverage");
  }
  byId("key-car-parks").hidden = !about.hasCarParks;
  byId("credit").hidden = !about.fromOsm;
  document.querySelectorAll("#legend small").forEach((small, i) => setText(small, `${about.levels[i]}×`));
  byId("start-trip").onclick = () => {
    roadCard.close();
    tripTool.turn(!tripTool.isOn);
  };
  byId("clear-all").onclick = async () => {
    if (await attempt(post("clear"))) toast("Every jam and closure set on this page is cleared.", "good");
  };
}

async function click({ at, vehicle, road }) {
  if (tripTool.isOn) return tripTool.click(road?.at ?? at);
  if (road && !vehicle) return roadCard.open(road);
  roadCard.close();
  const found = vehicle && (await attempt(get("slot", { slot: vehicle.slot })));
  if (found?.id) vehicleCard.pick(found.id, { framed: false });
}

function showEvent({ startsAt, some }) {
  slider?.pick(startsAt);
  map?.frameRoads(some);
}

async function refresh() {
  const frame = await get("fleet");
  if (frame.digest !== about.digest) return location.reload();
  showLive(frame.online);
  clock.now = frame.time;
  slider?.refresh(frame);
  figures.show(frame, coverage?.frame);
  map?.showFleet(frame);
  await Promise.all([refreshTraffic(frame), refreshCarParks(), coverage?.refresh(), vehicleCard.refresh(), roadCard?.refresh(), overview.refresh(frame)]);
}

async function refreshTraffic(frame) {
  const { moment = null, query } = slider ?? {};
  const holds = frame.traffic === traffic.version && moment === traffic.moment && frame.time < (traffic.until ?? Infinity);
  if (holds || !(map || frame.varies || traffic.eventCount)) return;
  traffic = { ...(await get("traffic", query)), moment };
  map?.showTraffic(traffic);
  slider?.drawn(moment);
  schedule.show(traffic);
}

async function refreshCarParks() {
  if (about.hasCarParks) map.mark({ carParks: await get("car-parks") });
}

async function keepCurrent() {
  for (;;) {
    let due = performance.now() + FRAME_MS;
    try {
      if (!about) await setUp();
      if (!document.hidden) await refresh();
      if (!document.hidden && slider && slider.moment !== traffic.moment) due = 0; // It has moved meanwhile.
    } catch (error) {
      console.warn(error);
      showLost(error);
      due = performance.now() + RETRY_MS;
    }
    await new Promise((resolve) => setTimeout((wake = resolve), Math.max(due - performance.now(), 50)));
  }
}

addEventListener("keydown", ({ key }) => {
  if (key !== "Escape") return;
  if (tripTool?.isOn) tripTool.turn(false);
  else if (roadCard?.isOpen) roadCard.close();
  else if (slider?.moment) slider.pick(null);
  else vehicleCard?.pick(null);
});
document.addEventListener("visibilitychange", () => wake());
keepCurrent();
