// The layer of the roads that the fleet's own vehicles have timed, with its key and its switch.

import { byId, setText } from "../common/dom.js";
import { roughly } from "../common/format.js";
import { get } from "../common/requests.js";

const EVERY_MS = 2000;

export class Coverage {
  /** The latest frame. */
  frame = null;
  #askedAt = -Infinity;
  #isShown = true;

  constructor(map, ages) {
    this.map = map;
    const keys = byId("key-coverage").querySelectorAll("span");
    ages.forEach((age, i) => setText(keys[i], `${i ? "" : "Timed within "}${roughly(age)}`));
    byId("show-coverage").hidden = false;
    byId("show-coverage").onclick = () => {
      this.#isShown = !this.#isShown;
      this.#show();
    };
    this.#show();
  }

  async refresh() {
    if (performance.now() - this.#askedAt < EVERY_MS) return;
    this.frame = await get("coverage");
    this.#askedAt = performance.now();
    if (this.#isShown) this.#show();
  }

  #show() {
    byId("show-coverage").setAttribute("aria-pressed", this.#isShown);
    byId("key-coverage").hidden = !this.#isShown;
    this.map.showCoverage(this.#isShown ? this.frame?.age : null);
  }
}
