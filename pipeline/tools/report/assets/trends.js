// The figures of the daily statistics.

function trendFigures({ spacecraft, sensors, calibration }) {
  const lines = (series, ...triples) => ({ series, lines: triples.map(([column, label, ink]) => ({ column, label, ink })) });
  const inPercent = { unit: "%", factor: 100, reach: [0, 0.1] };
  const lanesOf = (...columns) => columns.map((column) => lineLane(spacecraft, column, column.replace("_events", "")));
  const daily = [
    { title: "Coverage", ...inPercent, reach: [0, 100], note: "of the whole day", lanes: [lines(spacecraft, ["coverage", "any estimate", "z"], ["nominal", "nominal", "y"])] },
    { title: "Time in trouble", ...inPercent, note: "of the whole day", lanes: lanesOf("coasting", "suspect", "diverged") },
    { title: "Events", reach: [0, 4], lanes: lanesOf("critical_events", "warning_events") },
    {
      title: "Attitude sigma",
      ...{ log: true, note: "worst axis", ...angleUnit(spacecraft, "sigma_median") },
      lanes: [lines(spacecraft, ["sigma_median", "median", "z"], ["sigma_max", "largest", "x"])],
    },
    { ...nisFigure(sensors), log: false, reach: [0.5, 1.5] },
    { title: "Readings rejected", ...inPercent, lanes: sensors.filter(isFused).map((series) => lineLane(series, "rejected", series.sensor)) },
    { title: "Gyro bias", unit: "deg/h", factor: ARCSECONDS, note: "mean", lanes: axisLanes(spacecraft, "bias_") },
    ...sensors
      .filter((series) => series.limit || !isFused(series))
      .map((series) => distanceFigure(series, series.limit, [lines(series, ["residual_median", "median", "z"], ["residual_max", "largest", "x"])])),
  ];
  const groups = [[null, daily], ...calibrationGroups(calibration)];
  return groups.map(([heading, figures]) => [heading, figures.map((figure) => ({ ...figure, title: `${figure.title}, by day` }))]);
}
