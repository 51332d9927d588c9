// Which figures a history makes. A figure is lanes over one time axis; a lane is lines, perhaps in a band of 3 sigma.

const AXES = ["x", "y", "z"];

const lineLane = (series, column, label = "", band = null) => ({ series, lines: [{ column, label, ink: "w" }], band });

const axisLanes = (series, prefix, sigmaPrefix) =>
  AXES.map((axis) => ({
    series,
    lines: [{ column: prefix + axis, label: axis, ink: axis }],
    band: sigmaPrefix && { sigma: sigmaPrefix + axis },
  }));

const oneLane = (series, prefix, axes) => [
  { series, lines: axes.map((axis) => ({ column: prefix + axis, label: axis, ink: axis })) },
];

/** Arcseconds or degrees, whichever suits the usual size of a column. */
function angleUnit(series, name, suffix = "") {
  const sizes = (series?.columns[name]?.max ?? []).filter(Boolean).map(Math.abs).sort((one, other) => one - other);
  const isFine = (sizes[sizes.length >> 1] ?? 0) * DEGREES < 0.05;
  return isFine ? { unit: `arcsec${suffix}`, factor: ARCSECONDS } : { unit: `deg${suffix}`, factor: DEGREES };
}

function errorFigure(title, errors, quantity, suffix) {
  const lanes = axisLanes(errors, `${quantity}_`, `${quantity}_sigma_`);
  return { title, lanes, typical: true, note: "±3σ band", ...angleUnit(errors, `${quantity}_sigma_x`, suffix) };
}

function nisFigure(sensors) {
  const lanes = sensors.filter(isFused).map((series) => lineLane(series, "nis", series.sensor));
  return { title: "NIS per degree of freedom", note: "should average 1", lanes, log: true, rule: { value: 1, ink: "muted" } };
}

function pointingFigures(series) {
  const { instrument, step } = series;
  const note = `sampled every ${duration(Math.max(step, 0.1))}`;
  const lane = (column, label) => lineLane(series, column, label, series.columns[`sigma_${column}`] && { sigma: `sigma_${column}`, around: column });
  const sky = [lane("ra", "right ascension"), lane("dec", "declination"), lane("sun_angle", "Sun angle")];
  const lines = (...pairs) => [{ series, lines: pairs.map(([column, label], index) => ({ column, label, ink: AXES[index] })) }];
  const degrees = { unit: "deg", factor: DEGREES, digits: 6 };
  return [
    { title: `Direction of ${instrument}`, ...degrees, note, lanes: sky },
    {
      title: `Direction sigma of ${instrument}`,
      ...{ log: true, ...angleUnit(series, "sigma_dec") },
      lanes: lines(["sigma_ra", "right ascension"], ["sigma_dec", "declination"], ["sigma_sun_angle", "Sun angle"]),
    },
    { title: `Ground point of ${instrument}`, ...degrees, note: "blank: no ground point", lanes: [lane("latitude", "latitude"), lane("longitude", "longitude")] },
    { title: `Ground sigma of ${instrument}`, unit: "m", log: true, lanes: lines(["sigma_north", "north"], ["sigma_east", "east"]) },
  ];
}

/** As [heading, figures]. */
function figuresOf({ estimates, innovations, errors, calibration = [], pointing = [] }) {
  const ofFilter = [
    { title: "Health and coverage", isHealth: true, lanes: [lineLane(estimates, "health")], note: "blank: no estimate" },
    errorFigure("Attitude error against truth", errors, "attitude", ""),
    errorFigure("Rate error against truth", errors, "rate", "/s"),
    ...innovations.filter(isFused).map(innovationFigure),
    { ...nisFigure(innovations), reach: [0.01, 10], showsRejected: true },
    { title: "Body rate", unit: "deg/s", factor: DEGREES, typical: true, lanes: axisLanes(estimates, "w") },
    { title: "Gyro bias", unit: "deg/h", factor: ARCSECONDS, typical: true, lanes: axisLanes(estimates, "bias_") },
    { title: "Adaptive process noise", log: true, lanes: [lineLane(estimates, "process_noise")] },
    { title: "Attitude sigma", log: true, ...angleUnit(estimates, "sigma_ax"), lanes: oneLane(estimates, "sigma_a", AXES) },
    { title: "Quaternion", reach: [-1, 1], lanes: oneLane(estimates, "q", [...AXES, "w"]) },
  ];
  return [
    [null, ofFilter],
    ["Comparison with the estimate", innovations.filter((series) => series.comparison).flatMap(comparisonFigures)],
    ["Pointing", pointing.flatMap(pointingFigures)],
    ...calibrationGroups(calibration),
  ];
}
