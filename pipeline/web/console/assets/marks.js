// What is drawn on a lane besides its lines.

function drawMarks(chart, { figure, lane, view, range, columns: [times, , , ...edges] }) {
  const pen = chart.ctx;
  const [left, top, width, height] = ["left", "top", "width", "height"].map((key) => chart.bbox[key] / uPlot.pxRatio);
  const box = { left, top, right: left + width, bottom: top + height };
  const x = (time) => left + chart.valToPos(time, "x");
  const isInView = (time) => time >= view.start && time <= view.end;
  const bar = (from, to, tall, ink) => {
    const [start, end] = [Math.max(from, left), Math.min(to, box.right)];
    pen.fillStyle = colour(ink);
    if (end >= start) pen.fillRect(Math.floor(start), box.bottom - tall, Math.max(Math.ceil(end) - Math.floor(start), 2), tall);
  };
  pen.save();
  pen.scale(uPlot.pxRatio, uPlot.pxRatio);
  Object.assign(pen, { font: `11px ${colour("font")}`, lineJoin: "round", textBaseline: "middle" });
  if (view.history.live_from != null) bar(x(view.history.live_from), box.right, height, "provisional");
  if (figure.isHealth) {
    const stretches = healthStretches(lane.series).sort((one, other) => one[2] - other[2]);
    for (const [start, end, health] of stretches) bar(x(start), x(end), height * healthHeight(health), HEALTHS[health]);
  } else if (!range) label(pen, "no data here", left + width / 2, top + height / 2, "muted", "center");
  for (const { time, severity } of view.history.events ?? []) {
    if (severity !== "critical" || !isInView(time)) continue;
    stroke(pen, [top, box.bottom].map((y) => [Math.round(x(time)) + 0.5, y]), "diverged", 1, [2, 3]);
  }
  if (range) {
    const level = figure.rule && Math.round(top + chart.valToPos(figure.rule.value, "y")) + 0.5;
    if (level) stroke(pen, [[left, level], [box.right, level]], figure.rule.ink);
    const rejected = (figure.showsRejected && lane.series.columns.rejected?.max) || [];
    rejected.forEach((any, index) => any && bar(x(lane.series.end[index]), x(lane.series.end[index]), 5, "diverged"));
    const points = edges.flatMap((edge) => edge.map((value, at) => [times[at], value])).filter(([time, value]) => value != null && isInView(time));
    const where = (isBeyond) => points.filter(([, value]) => isBeyond(value)).map(([time, value]) => [x(time), value]);
    markBeyond(pen, box, where((value) => value > range[1]), 1);
    if (!figure.log) markBeyond(pen, box, where((value) => value < range[0]), -1);
  }
  pen.restore();
}

/** An arrowhead wherever a value is off the scale, and the figure of the farthest. `side` is 1 for above. */
function markBeyond(pen, box, points, side) {
  if (!points.length) return;
  const edge = side > 0 ? box.top : box.bottom;
  pen.fillStyle = colour("text");
  pen.beginPath();
  for (const [x] of points) {
    pen.moveTo(x, edge);
    pen.lineTo(x - 3.5, edge + 6 * side);
    pen.lineTo(x + 3.5, edge + 6 * side);
  }
  pen.fill();
  const [x, value] = points.reduce((far, point) => (point[1] * side > far[1] * side ? point : far));
  const toLeft = x > box.right - 70;
  label(pen, number(value), toLeft ? x - 7 : x + 7, edge + 7 * side, "text", toLeft ? "right" : "left");
}

/** A worse health is taller, so that colour is not the only sign of it. */
const healthHeight = (rank) => (28 + 18 * rank) / 100;

/** As [start, end, health]. */
function healthStretches({ start, end, gaps, columns }) {
  const afterGap = new Set([0, ...gaps]);
  return end.map((time, index) => [afterGap.has(index) ? start[index] : end[index - 1], time, columns.health.max[index]]);
}
