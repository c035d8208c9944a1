// Numbers as people read them.

const NONE = "–";

export const count = (number) => number.toLocaleString("en");
export const epsilon = (value) => (value == null ? NONE : value.toFixed(value > 1 ? 4 : 2).replace(/(\.\d\d\d*?)0+$/, "$1"));

export function duration(seconds) {
  if (seconds == null) return NONE;
  const whole = Math.round(seconds);
  if (whole < 60) return `${seconds < 9.95 ? +seconds.toFixed(1) : whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min${whole % 60 ? ` ${whole % 60} s` : ""}`;
  const minutes = Math.round(whole / 60);
  return `${count(Math.floor(minutes / 60))} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

/** In one unit. */
export function roughly(seconds) {
  const units = [[3600, "h"], [60, "min"], [1, "s"]];
  const [size, unit] = units.find(([size]) => seconds >= size) ?? (seconds ? [0.001, "ms"] : [1, "s"]);
  const value = seconds / size;
  return `${value < 10 ? +value.toFixed(1) : count(Math.round(value))} ${unit}`;
}

export function distance(metres) {
  if (metres == null) return NONE;
  if (metres < 999.5) return `${Math.round(metres)} m`;
  return `${+(metres / 1000).toFixed(metres < 1e5 ? 1 : 0)} km`;
}

export function ago(seconds) {
  return seconds < 1.5 ? "now" : `${roughly(Math.round(seconds)).replace(/\.\d/, "")} ago`;
}

export const STATUSES = {
  ok: "On its way",
  planning: "Planning",
  no_route: "No route",
  unresolved: "No route found yet",
  arrived: "Arrived",
  cancelled: "Cancelled",
  unknown: "Not known",
};
