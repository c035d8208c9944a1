// The theme, for the canvases.

const style = getComputedStyle(document.documentElement);
const known = new Map();

export function theme(name) {
  if (!known.has(name)) known.set(name, style.getPropertyValue(`--${name}`).trim());
  return known.get(name);
}

/** By the level that the daemon gives a segment. */
export const LEVELS = ["free", "slow", "heavy", "jammed", "closed"];
export const CLOSED = LEVELS.indexOf("closed");

export const calm = matchMedia("(prefers-reduced-motion: reduce)");
