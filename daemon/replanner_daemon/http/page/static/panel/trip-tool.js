// Starting a trip with two clicks.

import { byId, setText } from "../common/dom.js";
import { attempt } from "../common/notices.js";
import { post } from "../common/requests.js";

export class TripTool {
  constructor(map, onStarted) {
    Object.assign(this, { map, onStarted });
  }

  get isOn() {
    return this.map.marks.placing;
  }

  turn(placing, origin = null) {
    this.map.mark({ placing, origin });
    byId("start-trip").setAttribute("aria-pressed", placing);
    setText(byId("start-trip"), placing ? "Cancel" : "Start a trip");
    setText(byId("prompt"), origin ? "Now click where it ends" : "Click where the trip starts");
    byId("prompt").hidden = !placing;
  }

  async click(at) {
    const { roads, marks: { origin } } = this.map;
    if (!origin) return this.turn(true, at);
    this.turn(false);
    const trip = await attempt(post("trip", { origin: roads.toDegrees(...origin), destination: roads.toDegrees(...at) }));
    if (trip) this.onStarted(trip.id);
  }
}
