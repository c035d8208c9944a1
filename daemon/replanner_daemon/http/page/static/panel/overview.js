// The lists in the panel: the latest reroutes, and the vehicles that match a search.

import { button, byId, make, setText } from "../common/dom.js";
import { STATUSES, ago, count, distance, duration } from "../common/format.js";
import { attempt } from "../common/notices.js";
import { get } from "../common/requests.js";

const LIST_EVERY_MS = 2000;
const AIMING_MS = 2000;

export class Overview {
  #listedAt = -Infinity;
  #aimedAt = -Infinity;

  constructor(onPick) {
    this.onPick = onPick;
    byId("reroutes").addEventListener("pointermove", () => (this.#aimedAt = performance.now()));
    const search = byId("search");
    search.addEventListener("input", () => attempt(this.#list()));
    search.addEventListener("keydown", async (event) => {
      const found = event.key === "Enter" && (await attempt(this.#list()));
      if (found?.rows?.length) onPick(found.rows[0].id);
    });
  }

  async refresh({ latest, time }) {
    if (byId("overview").hidden) return;
    const gain = ({ saved, wasClosed }) => (wasClosed ? "avoids a closure" : `saves ${duration(saved)}`);
    // The list holds still under a moving mouse, or the row aimed at would be gone before the click.
    if (performance.now() - this.#aimedAt > AIMING_MS) {
      this.#fill(byId("reroutes"), latest.map((each) => [each.id, gain(each), ago(time - each.time)]));
    }
    byId("no-reroutes").hidden = latest.length > 0;
    if (performance.now() - this.#listedAt > LIST_EVERY_MS) await this.#list();
  }

  async #list() {
    const text = byId("search").value;
    const found = await get("vehicles", { text });
    if (text !== byId("search").value) return found;
    const { rows, total } = found;
    this.#listedAt = performance.now();
    const cells = (row) => (row.status === "ok" ? [duration(row.travelTime), row.distance == null ? "" : distance(row.distance)] : ["", STATUSES[row.status]]);
    this.#fill(byId("vehicles"), rows.map((row) => [row.id, ...cells(row)]));
    setText(byId("vehicle-count"), rows.length < total ? `${rows.length} of ${count(total)}` : count(total));
    setText(byId("no-vehicles"), text ? "No id holds that text." : "No vehicle has asked for a route yet.");
    byId("no-vehicles").hidden = total > 0;
    return found;
  }

  /** Rows are reused, so that the keyboard's focus survives. */
  #fill(list, rows) {
    while (list.children.length > rows.length) list.lastChild.remove();
    while (list.children.length < rows.length) {
      const cells = ["id", "value", "aside"].map((name) => make("span", name));
      list.append(make("li", "", button("", () => this.onPick(cells[0].textContent), ...cells)));
    }
    rows.forEach((texts, row) => texts.forEach((text, i) => setText(list.children[row].firstChild.children[i], text)));
  }
}
