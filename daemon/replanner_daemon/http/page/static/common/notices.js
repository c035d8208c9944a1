// Telling the user about the connection, and about what became of an action.

import { byId, setText } from "./dom.js";
import { Refusal } from "./requests.js";

const SHOWN_MS = { good: 3000, bad: 9000 };
let timer;

export function toast(text, tone) {
  const element = byId("toast");
  Object.assign(element, { textContent: text, className: tone, hidden: false });
  clearTimeout(timer);
  timer = setTimeout(() => (element.hidden = true), SHOWN_MS[tone]);
}

/** Resolves to the answer, or shows why there is none and resolves to null. */
export async function attempt(asking) {
  try {
    return await asking;
  } catch (error) {
    toast(error instanceof Refusal ? error.message : "The daemon did not answer.", "bad");
    return null;
  }
}

export function showLive(hasBroker) {
  show(hasBroker ? "Live" : "No broker", hasBroker, null);
}

export function showLost(error) {
  const cause = error instanceof Refusal ? error.message : "Connection lost.";
  show("Reconnecting", false, `${cause} Showing the last known state, and trying again…`);
}

function show(word, isGood, banner) {
  setText(byId("connection"), word);
  byId("connection").className = `pill ${isGood ? "good" : "bad"}`;
  setText(byId("lost"), banner ?? "");
  byId("lost").hidden = !banner;
  document.body.classList.toggle("lost", Boolean(banner));
}
