// Axes: what range they cover, and where their ticks go.

const TIME_STEPS = [
  ...[0.01, 0.05, 0.1, 0.5, 1, 2, 5, 10, 15, 30],
  ...[1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => minutes * 60),
  ...[1, 2, 4, 7, 14, 30, 60, 120, 365, 1826, 7305].map((days) => days * 86400),
];

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.max(0, Math.floor(high / step) - first + 1) }, (_, index) => (first + index) * step);
}

function timeTicks(start, end, most) {
  const step = TIME_STEPS.find((step) => (end - start) / step <= most) ?? TIME_STEPS.at(-1);
  return multiples(step, start, end).map((time) => {
    const text = utc(time, true);
    if (time % 86400 === 0) return [time, text.slice(step >= 60 * 86400 ? 0 : 5, 10)];
    return [time, step >= 60 ? text.slice(11, 16) : step >= 1 ? text.slice(11, 19) : text.slice(14, 22)];
  });
}

/** The range of the values or, where a few would flatten all the rest, that of the rest. */
function valueRange(values, typical) {
  const sorted = Float64Array.from(values).sort();
  const [least, most] = [sorted[0], sorted.at(-1)];
  const outliers = Math.floor(0.03 * sorted.length);
  const [low, high] = [sorted[outliers], sorted.at(-1 - outliers)];
  const spread = high - low;
  if (!typical || spread === 0 || most - least < 4 * spread) return [least, most];
  return [Math.max(least, low - spread / 2), Math.min(most, high + spread / 2)];
}

/** `share` takes a value to its height, from 0 to 1. */
function linearScale(least, most, tickCount) {
  const margin = most > least ? Math.max(0.08 * (most - least), 1e-5 * Math.abs(most)) : Math.abs(most) / 10 || 1;
  const [low, high] = [least - margin, most + margin];
  const decade = 10 ** Math.floor(Math.log10((high - low) / tickCount));
  const steps = [10, 5, 2, 1].map((factor) => factor * decade);
  const step = steps.find((step) => multiples(step, low, high).length >= tickCount) ?? decade;
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const digitsOf = (value) => Math.max(1, Math.floor(Math.log10(Math.abs(value) / step)) + 2);
  const label = (value) => (decimals > 6 ? number(value, digitsOf(value)) : minus(value.toFixed(decimals)));
  const isCrowded = multiples(step, low, high).length > 2 * tickCount;
  const ticks = multiples(isCrowded ? 2 * step : step, low, high).map((value) => [value, value ? label(value) : "0"]);
  return { share: (value) => (value - low) / (high - low), ticks };
}

function logScale(least, most, tickCount) {
  const [low, high] = [Math.log10(least) - 0.15, Math.log10(most) + 0.15];
  const step = Math.max(1, Math.round((high - low) / (tickCount + 1)));
  const factors = high - low < 0.7 ? [1, 1.5, 2, 3, 5, 7] : high - low < 1.3 ? [1, 2, 5] : high - low < 2 ? [1, 3] : [1];
  const ticks = multiples(step, low - 1, high)
    .flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`)))
    .filter((value) => value >= 10 ** low && value <= 10 ** high)
    .map((value) => [value, value < 1e-3 || value >= 1e6 ? value.toExponential() : String(value)]);
  return { share: (value) => (Math.log10(Math.max(value, 10 ** low)) - low) / (high - low), ticks };
}
