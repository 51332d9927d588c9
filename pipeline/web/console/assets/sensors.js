// The figures of one sensor: its innovations, its distance from the estimate, and its calibration.

const isFused = ({ use }) => use !== "compare";

function innovationFigure(series) {
  const lanes = axisLanes(series, "residual_", "sigma_");
  const figure = { title: `Innovations of ${series.sensor}`, lanes, typical: true, showsRejected: true, note: "±3σ band; red ticks: rejected" };
  if (series.kind === "gps") {
    ["phase, cycles", "Doppler, cycles/s"].forEach((label, index) => (lanes[index].lines[0].label = label));
    return figure;
  }
  const suffix = { quaternion: "", vector: "", gyro: "/s" }[series.kind];
  return suffix == null ? figure : { ...figure, ...angleUnit(series, "sigma_x", suffix) };
}

/** Angles from the estimate, on a scale that has room for the limit. */
function distanceFigure(series, limit, lanes) {
  const { unit, factor } = angleUnit(limit ? { columns: { limit: { max: [limit] } } } : series, limit ? "limit" : lanes[0].lines[0].column);
  const rule = limit && { value: limit * factor, ink: "suspect" };
  const note = limit ? `amber line: the limit, ${number(rule.value)}` : "it has no limit";
  return { title: `Distance of ${series.sensor}`, unit, factor, lanes, rule, note, reach: [0, (limit ?? 0) * factor] };
}

function comparisonFigures(series) {
  const { limit, count: readings, left_out: leftOut, beyond, rms, max, mean } = series.comparison;
  const distance = distanceFigure(series, limit, [lineLane(series, "distance")]);
  distance.summary = [
    ["Readings", count(readings)],
    ["RMS", angle(rms)],
    ["Largest", angle(max)],
    ["Beyond the limit", limit && `${count(beyond)}, ${percent(beyond / readings)}`],
    ["Left out: estimate at fault", leftOut ? count(leftOut) : null],
  ];
  if (isFused(series)) return [distance];
  const summary = AXES.map((axis, index) => [`Mean, ${axis}`, mean[index] == null ? null : angle(mean[index])]);
  return [distance, { ...innovationFigure(series), title: `Difference of ${series.sensor}`, showsRejected: false, note: "±3σ band", summary }];
}

// Each kind of parameter: its names, its figure's title, and how it is shown given its series.
const PARAMETER_KINDS = [
  [/^scale\[(\d)\]\[\1\]$/, "Scale factors", (all) => (largest(all) < 0.005 ? { unit: "ppm", factor: 1e6 } : { unit: "%", factor: 100 })],
  [/^scale\[(\d)\]\[(?!\1)\d\]$/, "Axis misalignments", (all) => angleOf(all, 1)],
  // A small turn moves a quaternion by half its angle.
  [/^mounting/, "Mounting", (all) => ({ ...angleOf(all, 2), note: "2 × quaternion; ±3σ band" })],
  [/^offset/, "Offset", ([{ unit }]) => ({ unit })],
  [/^time\.offset$/, "Time offset", () => ({ unit: "ms", factor: 1000 })],
  [/^rate_random_walk$/, "Bias walk", () => ({ unit: "deg/h^1.5", factor: DEGREES * 3600 ** 1.5, reach: [0], note: "whole value; ±3σ band" })],
  [/^/, "Other parameters", () => ({})],
];

const largest = (all) => Math.max(...all.map(({ columns }) => Math.abs(columns.change?.max.at(-1) ?? 0)));

function angleOf(all, times) {
  const isFine = times * largest(all) * DEGREES < 0.25;
  return isFine ? { unit: "arcsec", factor: times * ARCSECONDS } : { unit: "deg", factor: times * DEGREES };
}

/** A heading and figures for each sensor. */
function calibrationGroups(parameters) {
  const kindOf = ({ parameter }) => PARAMETER_KINDS.find(([names]) => names.test(parameter));
  const figures = (sensor) =>
    PARAMETER_KINDS.flatMap((kind) => {
      const own = parameters.filter((series) => series.sensor === sensor && kindOf(series) === kind);
      const lanes = own.map((series) => lineLane(series, "change", series.parameter, { sigma: "sigma", around: "change" }));
      return own.length ? [{ title: `${kind[1]} of ${sensor}`, lanes, typical: true, note: "±3σ band", ...kind[2](own) }] : [];
    });
  return [...new Set(parameters.map(({ sensor }) => sensor))].map((sensor) => [`Calibration of ${sensor}: change from the mission file`, figures(sensor)]);
}
