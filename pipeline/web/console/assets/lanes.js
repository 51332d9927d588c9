// Drawing one lane of a figure. A bucket stands at the time of its last row, from its least value to its greatest.

/** The buckets in view, and one more on each side, as runs of indices that no gap or missing value interrupts. */
function runsOf(series, column, view) {
  const runs = [];
  const gaps = new Set(series.gaps);
  let run = null;
  for (let index = 0; index < series.end.length; index++) {
    const isOutside = series.end[index + 1] < view.start || series.end[index - 1] > view.end;
    if (isOutside || column.max[index] == null) run = null;
    else if (run && !gaps.has(index)) run.push(index);
    else runs.push((run = [index]));
  }
  return runs;
}

/** What a lane draws in a view, in the figure's unit: for each line, runs of [time, least, greatest]. */
function shapesOf(figure, lane, view) {
  const { series } = lane;
  const shape = (name, extent) => {
    const column = series.columns[name];
    const point = (index) => [series.end[index], ...extent(column.min[index], column.max[index])];
    return column ? runsOf(series, column, view).map((run) => run.map(point)) : [];
  };
  const factor = figure.factor ?? 1;
  return {
    lines: lane.lines.map((line) => shape(line.column, (least, most) => [least * factor, most * factor])),
    band: shape(lane.band, (_, sigma) => [-3 * sigma * factor, 3 * sigma * factor]),
    rejected: shape("rejected", (_, any) => [any]).flat().filter(([, any]) => any),
  };
}

function scaleOf(figure, shapes, view, tickCount) {
  const valuesOf = (points) => {
    const inView = points.filter(([time]) => time >= view.start && time <= view.end);
    return (inView.length ? inView : points).flatMap(([, least, most]) => [least, most]);
  };
  const values = valuesOf(shapes.lines.flat(2)).filter((value) => value > 0 || !figure.log);
  if (!values.length) return null;
  // A band is huge after each start, so it is its usual width that must fit.
  const widths = Float64Array.from(valuesOf(shapes.band.flat()), Math.abs).sort();
  const band = view.fullScale ? widths.at(-1) : 1.25 * widths[widths.length >> 1];
  const range = valueRange(values, figure.typical && !view.fullScale);
  const limits = [...range, ...(band ? [-band, band] : []), ...(figure.reach ?? [])];
  const [least, most] = [Math.min(...limits), Math.max(...limits)];
  if (!figure.log) return linearScale(least, most, tickCount);
  return logScale(Math.max(least, figure.reach?.[0] ?? 0), most, tickCount);
}

function drawLane(pen, box, figure, lane, view, x) {
  const shapes = shapesOf(figure, lane, view);
  const scale = scaleOf(figure, shapes, view, box.height > 100 ? 4 : 2);
  const [right, bottom] = [box.left + box.width, box.top + box.height];
  if (!scale) return write(pen, "no data here", box.left + box.width / 2, box.top + box.height / 2, "muted", "center");
  const y = (value) => bottom - box.height * Math.max(-50, Math.min(50, scale.share(value)));
  for (const [value, label] of scale.ticks) {
    const level = Math.round(y(value)) + 0.5;
    stroke(pen, [[box.left, level], [right, level]], value === figure.expected ? "muted" : "grid");
    write(pen, label, box.left - 6, level, "muted", "right");
  }
  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width + 2, box.height);
  pen.clip();
  drawRuns(pen, shapes.band, x, y, "band", 0.3);
  lane.lines.forEach((line, index) => drawRuns(pen, shapes.lines[index], x, y, line.ink, 0.55));
  pen.fillStyle = colour("diverged");
  for (const [time] of shapes.rejected) pen.fillRect(x(time) - 1, bottom - 5, 2, 5);
  pen.restore();
  const inView = shapes.lines.flat(2).filter(([time]) => time >= view.start && time <= view.end);
  markBeyond(pen, box, inView.filter((point) => scale.share(point[2]) > 1).map(([t, , most]) => [x(t), most]), 1);
  markBeyond(pen, box, inView.filter((point) => scale.share(point[1]) < 0).map(([t, least]) => [x(t), least]), -1);
}

function drawRuns(pen, runs, exactX, y, ink, opacity) {
  Object.assign(pen, { fillStyle: colour(ink), strokeStyle: colour(ink), lineWidth: ink === "band" ? 0.75 : 1.1 });
  // Between two pixels, a spike would be drawn pale on both.
  const x = (time) => (Math.floor(exactX(time) * devicePixelRatio) + 0.5) / devicePixelRatio;
  for (const run of runs) {
    pen.beginPath();
    if (run.length === 1) {
      const [[time, least, most]] = run;
      pen.rect(x(time) - 0.5, y(most) - 0.5, 1, y(least) - y(most) + 1);
    } else {
      for (const [time, , most] of run) pen.lineTo(x(time), y(most));
      for (const [time, least] of run.toReversed()) pen.lineTo(x(time), y(least));
      pen.closePath();
    }
    pen.globalAlpha = opacity;
    pen.fill();
    pen.globalAlpha = 1;
    pen.stroke();
  }
}

/** An arrowhead wherever a value is off the scale, and the figure of the farthest. `side` is 1 for above. */
function markBeyond(pen, box, points, side) {
  if (!points.length) return;
  const edge = side > 0 ? box.top : box.top + box.height;
  pen.fillStyle = colour("text");
  pen.beginPath();
  for (const [x] of points) {
    pen.moveTo(x, edge);
    pen.lineTo(x - 3.5, edge + 6 * side);
    pen.lineTo(x + 3.5, edge + 6 * side);
  }
  pen.fill();
  const [x, value] = points.reduce((far, point) => (point[1] * side > far[1] * side ? point : far));
  const toLeft = x > box.left + box.width - 70;
  label(pen, number(value), toLeft ? x - 7 : x + 7, edge + 7 * side, "text", toLeft ? "right" : "left");
}

/** Text that stays legible over lines. */
function label(pen, text, x, y, ink, align) {
  Object.assign(pen, { strokeStyle: colour("card"), lineWidth: 4, textAlign: align });
  pen.strokeText(text, x, y);
  write(pen, text, x, y, ink, align);
}

/** A worse health is taller, so that colour is not the only sign of it. */
const healthHeight = (rank) => (28 + 18 * rank) / 100;

/** Takes stretches of [start, end, health]. */
function drawHealth(pen, box, stretches, x) {
  const bottom = box.top + box.height;
  for (const [start, end, health] of stretches.toSorted((one, other) => one[2] - other[2])) {
    const [from, to] = [Math.max(x(start), box.left), Math.min(x(end), box.left + box.width)];
    const height = box.height * healthHeight(health);
    pen.fillStyle = colour(HEALTHS[health]);
    if (to >= from) pen.fillRect(Math.floor(from), bottom - height, Math.max(Math.ceil(to) - Math.floor(from), 2), height);
  }
}

/** The bucket nearest to a time, unless that is more than `reach` away across a gap. */
function bucketAt(series, time, reach) {
  let after = series.end.findIndex((end) => end >= time);
  const isInside = after > 0 && !series.gaps.includes(after);
  if (after < 0) after = series.end.length;
  const distance = (index) => Math.abs(series.end[index] - time);
  const nearest = after === series.end.length || distance(after - 1) < distance(after) ? after - 1 : after;
  return isInside || distance(nearest) <= reach ? nearest : null;
}

function readingAt(figure, lane, line, time, reach) {
  const index = bucketAt(lane.series, time, reach);
  const { min, max } = lane.series.columns[line.column];
  if (index == null || max[index] == null) return UNKNOWN;
  if (figure.isHealth) return HEALTHS[max[index]];
  const [least, most] = [min[index], max[index]].map((value) => number(value * (figure.factor ?? 1), 4));
  if (least === most) return most;
  return lane.lines.length > 1 ? `≤ ${most}` : `${least} … ${most}`;
}
