// Numbers, times and states as people read them. Data is in radians and Unix seconds.

const DEGREES = 180 / Math.PI;
const ARCSECONDS = 3600 * DEGREES;
const UNKNOWN = "–";

// In rising order of concern, which is also how a history numbers them.
const HEALTH = { nominal: "●", initializing: "○", coasting: "◐", suspect: "▲", diverged: "✖" };
const HEALTHS = Object.keys(HEALTH);
const SEVERITY = { info: "·", warning: "▲", critical: "✖" };

const badge = (kind, sign, text = kind) =>
  span(`badge ${kind}`, element("span", { "aria-hidden": "true" }, sign), text);
const healthBadge = (health) => badge(health, HEALTH[health]);

const minus = (text) => text.replace(/^-/, "−");
const count = (value) => value.toLocaleString("en-US");
const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

function number(value, digits = 3) {
  if (value == null || isNaN(value)) return UNKNOWN;
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size < 1e-4 || size >= 1e7) return minus(value.toExponential(digits - 1));
  return minus(size >= 10 ** digits - 0.5 ? value.toFixed(0) : value.toPrecision(digits));
}

function angle(radians) {
  if (radians == null) return UNKNOWN;
  return Math.abs(radians) * DEGREES < 0.1 ? `${number(radians * ARCSECONDS)}″` : `${number(radians * DEGREES)}°`;
}

/** Never rounds to all or nothing. */
function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return `${(100 * (share < 1 ? Math.min(share, 0.999) : 1)).toFixed(1)}%`;
}

function duration(seconds) {
  const units = [[365.25 * 86400, "y"], [86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Number((seconds / size).toFixed(seconds < 10 * size && (size > 1 || seconds < 1) ? 1 : 0))} ${unit}`;
}

function utc(seconds, withFraction = false) {
  return new Date(Math.round(seconds * 1000)).toISOString().slice(0, withFraction ? 23 : 19).replace("T", " ");
}
