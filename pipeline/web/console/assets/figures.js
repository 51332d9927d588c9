// Which figures a history makes. A figure is lanes over one time axis; a lane is lines, perhaps in a band of 3 sigma.

const AXES = ["x", "y", "z"];

const axisLanes = (series, prefix, bandPrefix) =>
  AXES.map((axis) => ({
    series,
    lines: [{ column: prefix + axis, label: axis, ink: axis }],
    band: bandPrefix && bandPrefix + axis,
  }));

const oneLane = (series, prefix, axes) => [
  { series, lines: axes.map((axis) => ({ column: prefix + axis, label: axis, ink: axis })) },
];

/** Arcseconds or degrees, whichever suits the usual size of a column. */
function angleUnit(series, name, suffix = "") {
  const sizes = (series?.columns[name]?.max ?? []).filter(Boolean).sort((one, other) => one - other);
  const isFine = (sizes[sizes.length >> 1] ?? 0) * DEGREES < 0.05;
  return isFine ? { unit: `arcsec${suffix}`, factor: ARCSECONDS } : { unit: `deg${suffix}`, factor: DEGREES };
}

function innovationFigure(series) {
  const lanes = axisLanes(series, "residual_", "sigma_");
  const figure = { title: `Innovations of ${series.sensor}`, lanes, typical: true, note: "±3σ band; red ticks: rejected" };
  if (series.kind === "gps") {
    ["phase, cycles", "Doppler, cycles/s"].forEach((label, index) => (lanes[index].lines[0].label = label));
    return figure;
  }
  const suffix = { quaternion: "", vector: "", gyro: "/s" }[series.kind];
  return suffix == null ? figure : { ...figure, ...angleUnit(series, "sigma_x", suffix) };
}

function errorFigure(title, errors, quantity, suffix) {
  const lanes = axisLanes(errors, `${quantity}_`, `${quantity}_sigma_`);
  return { title, lanes, typical: true, note: "±3σ band", ...angleUnit(errors, `${quantity}_sigma_x`, suffix) };
}

/** Without the lines, lanes and figures that have no data. */
function figuresOf({ estimates, innovations, errors }) {
  const line = (series, column, label = "") => ({ series, lines: [{ column, label, ink: "w" }] });
  const figures = [
    { title: "Health and coverage", isHealth: true, lanes: [line(estimates, "health")], note: "blank: no estimate" },
    errorFigure("Attitude error against truth", errors, "attitude", ""),
    errorFigure("Rate error against truth", errors, "rate", "/s"),
    ...innovations.map(innovationFigure),
    {
      title: "NIS per degree of freedom",
      note: "should average 1",
      lanes: innovations.map((series) => line(series, "nis", series.sensor)),
      ...{ log: true, expected: 1, reach: [0.01, 10] },
    },
    { title: "Body rate", unit: "deg/s", factor: DEGREES, typical: true, lanes: axisLanes(estimates, "w") },
    { title: "Gyro bias", unit: "deg/h", factor: ARCSECONDS, typical: true, lanes: axisLanes(estimates, "bias_") },
    { title: "Adaptive process noise", log: true, lanes: [line(estimates, "process_noise")] },
    { title: "Attitude sigma", log: true, ...angleUnit(estimates, "sigma_ax"), lanes: oneLane(estimates, "sigma_a", AXES) },
    { title: "Quaternion", reach: [-1, 1], lanes: oneLane(estimates, "q", [...AXES, "w"]) },
  ];
  for (const figure of figures) {
    for (const lane of figure.lanes) lane.lines = lane.lines.filter(({ column }) => lane.series?.columns[column]);
    figure.lanes = figure.lanes.filter((lane) => lane.lines.length);
  }
  return figures.filter((figure) => figure.lanes.length);
}

function healthStretches({ start, end, gaps, columns }) {
  const afterGap = new Set([0, ...gaps]);
  return end.map((time, index) => [afterGap.has(index) ? start[index] : end[index - 1], time, columns.health.max[index]]);
}
