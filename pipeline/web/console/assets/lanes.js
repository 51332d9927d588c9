// One lane of a figure, drawn by uPlot. A bucket stands at the time of its last row, from its least value to its greatest.

const MARGIN = { left: 66, right: 10, axis: 20 };

/** uPlot's columns, in the figure's unit: the times, then a top and a bottom edge for the band and for each line. */
function columnsOf({ factor = 1 }, { series, lines, band }) {
  const afterGap = new Set(series.gaps.filter(Boolean));
  const withGaps = (values, blank) => values.flatMap((value, index) => (afterGap.has(index) ? [blank(index), value] : [value]));
  const inUnit = (value) => (isNaN(value) ? null : value * factor);
  const edge = (valueAt) => withGaps(series.end.map((_, index) => inUnit(valueAt(index))), () => null);
  const read = (name, side, index) => series.columns[name]?.[side][index] ?? NaN;
  const centre = (side, index) => (band?.around ? read(band.around, side, index) : 0);
  const sides = [["max", 3], ["min", -3]];
  return [
    withGaps(series.end, (index) => series.end[index - 1]),
    ...sides.map(([side, sigmas]) => edge((index) => centre(side, index) + sigmas * read(band?.sigma, "max", index))),
    ...lines.flatMap(({ column }) => sides.map(([side]) => edge((index) => read(column, side, index)))),
  ];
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

/** What the vertical axis covers, or null if nothing is in view or next to it. */
function rangeOf(figure, [times, top, bottom, ...edges], { start, end, fullScale }) {
  const isOutside = (at, reach) => times[at + reach] < start || times[at - reach] > end;
  const within = (column, reach) => column.filter((value, at) => value != null && !isOutside(at, reach));
  const inView = (column) => [within(column, 0), within(column, 1)].find((values) => values.length) ?? [];
  const values = edges.flatMap(inView).filter((value) => value > 0 || !figure.log);
  if (!values.length) return null;
  // A band is huge after each start, so it is its usual width that must fit.
  const [tops, bottoms] = [top, bottom].map((column) => Float64Array.from(inView(column)).sort());
  const band = fullScale ? [bottoms[0], tops.at(-1)] : [bottoms[bottoms.length >> 2], tops[(3 * tops.length) >> 2]];
  const limits = [...valueRange(values, figure.typical && !fullScale), ...band, ...(figure.reach ?? [])].filter(isFinite);
  const [least, most] = [Math.min(...limits), Math.max(...limits)];
  if (figure.log) {
    const [low] = uPlot.rangeLog(Math.min(Math.max(least / 1.1, figure.reach?.[0] ?? 0, 1e-20), 1e19), 1e20, 10, false);
    return [low, Math.min(Math.max(1.2 * most, 2 * low), 1e20)];
  }
  const margin = most > least ? Math.max(0.1 * (most - least), 1e-5 * Math.abs(most)) : Math.abs(most) / 10 || 1;
  return [least - margin, most + margin];
}

function timeLabel(time, step) {
  const text = utc(time, true);
  if (time % 86400 === 0) return step >= 28 * 86400 ? text.slice(0, 7) : text.slice(5, 10);
  return step >= 60 ? text.slice(11, 16) : step >= 1 ? text.slice(11, 19) : text.slice(14, 23);
}

function valueLabel(value) {
  const short = Number(value.toPrecision(7));
  return minus(short && (Math.abs(short) < 1e-4 || Math.abs(short) >= 1e6) ? short.toExponential() : String(short));
}

/** The points of runs that are too short to show as a line between the blanks around them, such as a pass in a month. */
function shortRuns(chart, at) {
  const [times, values] = [chart.data[0], chart.data[at]];
  const shortest = (2 * (chart.scales.x.max - chart.scales.x.min) * uPlot.pxRatio) / chart.bbox.width;
  const runs = [];
  values.forEach((value, index) => value != null && (values[index - 1] == null ? runs.push([index]) : runs.at(-1).push(index)));
  return runs.filter((run) => times[run.at(-1)] - times[run[0]] < shortest).flat();
}

class Lane {
  /** `view` is shared by all lanes. Only the last lane of a figure has labels on its time axis. */
  constructor(view, figure, lane, isLast) {
    Object.assign(this, { view, figure, lane, legend: element("div", { class: "legend" }) });
    this.node = element("div", {}, this.legend);
    this.height = (figure.isHealth ? 32 : Math.max(3 / figure.lanes.length, 1) * 86 - 18) + (isLast ? MARGIN.axis : 0);
    const inks = ["band", ...lane.lines.map(({ ink }) => ink)];
    const grid = { stroke: () => colour("grid"), width: 1 };
    const axis = { stroke: () => colour("muted"), font: `11px ${colour("font")}`, ticks: { show: false }, grid };
    const decades = { ...grid, filter: (_, values) => values.map((value) => (Math.log10(value) % 1 ? null : value)) };
    const dots = (ink) => ({ show: false, size: 3, fill: () => colour(ink), filter: shortRuns });
    const edge = (ink) => ({ stroke: () => colour(ink), points: dots(ink) });
    const timeLabels = (_, times, __, ___, step) => times.map((time) => (isLast ? timeLabel(time, step) : null));
    const valueLabels = (_, values) => values.map((value) => (this.range && value != null ? valueLabel(value) : null));
    const options = {
      ...{ width: 200, height: this.height, padding: [6, MARGIN.right, isLast ? 0 : 5, 0] },
      ...{ legend: { show: false }, cursor: { show: false } },
      tzDate: (time) => uPlot.tzDate(new Date(1000 * time), "Etc/UTC"),
      scales: { x: { range: () => [view.start, view.end] }, y: { distr: figure.log ? 3 : 1, range: () => this.range ?? [1, 10] } },
      axes: [
        { ...axis, space: 58, size: isLast ? MARGIN.axis + 4 : 0, values: timeLabels },
        { ...axis, space: this.height > 100 ? 26 : 13, size: MARGIN.left, grid: figure.log ? decades : grid, values: valueLabels },
      ],
      series: [{}, ...inks.flatMap((ink) => [edge(ink), edge(ink)])],
      bands: inks.map((ink, index) => ({ series: [2 * index + 1, 2 * index + 2], fill: () => colour(ink) + (index ? "8c" : "4c") })),
      hooks: { draw: [(chart) => this.columns && drawMarks(chart, this)] },
    };
    this.chart = new uPlot(options, null, this.node);
  }

  draw(width) {
    const [times, ...edges] = (this.columns = columnsOf(this.figure, this.lane));
    const [low, high] = (this.range = this.figure.isHealth ? null : rangeOf(this.figure, this.columns, this.view)) ?? [];
    // A canvas loses a line that goes very far outside it.
    const far = 50 * (high - low);
    const near = (value) => (value == null || !this.range ? null : Math.max(low - far, Math.min(high + far, value)));
    this.chart.batch(() => {
      this.chart.setSize({ width, height: this.height });
      this.chart.setData([times, ...edges.map((column) => column.map(near))]);
    });
  }

  /** Each line's name, and its value at a time. */
  read(time) {
    const { figure, lane, view } = this;
    const index = time == null ? null : bucketAt(lane.series, time, (view.end - view.start) / 100);
    const shown = (column, side, at, digits) => number((lane.series.columns[column]?.[side][at] ?? NaN) * (figure.factor ?? 1), digits);
    const entry = ({ column, label, ink }) => {
      const at = time == null && lane.band?.around ? lane.series.end.findLastIndex((end) => end <= view.end) : index;
      const [least, most] = ["min", "max"].map((side) => shown(column, side, at, figure.digits ?? 4));
      const extent = least === most ? most : lane.lines.length > 1 ? `≤ ${most}` : `${least} … ${most}`;
      const reading = figure.isHealth ? HEALTHS[lane.series.columns.health.max[at]] : extent;
      const sigma = lane.band?.around && `σ ${shown(lane.band.sigma, "max", at, 2)}`;
      const values = time == null ? sigma && `last ${reading}, ${sigma}` : [reading, sigma].filter(Boolean).join(", ");
      return span(lane.lines.length > 1 ? `ink-${ink}` : "", label, values && span("reading", values));
    };
    const note = time != null ? utc(time, true) : view.history.live_from != null && "tinted: provisional";
    fill(this.legend, lane.lines.map(entry), figure.isHealth && span("hint", note));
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
