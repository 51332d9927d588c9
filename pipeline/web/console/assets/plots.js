// A history's figures, which share one stretch of time and one cursor.

const SHORTEST_VIEW = 0.5; // s

class Plots {
  /** `onZoom` is given the stretch of time that the user wants, or nothing for the whole. */
  constructor(root, figuresOf, onZoom) {
    Object.assign(this, { figuresOf, onZoom, cards: new Map(), groups: new Map(), cursor: null, dragFrom: null, caption: span("caption") });
    this.view = { start: 0, end: 1, fullScale: false };
    const change = (event) => this.update({ fullScale: event.target.checked });
    const fullScale = element("label", {}, element("input", { type: "checkbox", change }), "Full scale");
    const help = "Drag to zoom. Keys: ← → cursor, + − zoom, Esc back";
    const keydown = (event) => this.press(event);
    this.grid = element("div", { class: "figures", tabindex: 0, role: "group", "aria-label": `Plots. ${help}`, keydown });
    root.append(element("div", { class: "bar controls" }, this.caption, span("hint", help), fullScale), this.grid);
    new ResizeObserver(() => this.update()).observe(this.grid);
    addEventListener("restyle", () => this.draw());
  }

  show(history, start, end) {
    const before = this.cards;
    this.cards = new Map();
    const nodes = this.figuresOf(history).flatMap(([heading, figures]) => {
      const cards = figures.filter(keepsData).map((figure) => this.cardFor(figure, before));
      const group = this.groups.get(heading) ?? element("div", { class: "group" }, element("h3", {}, heading));
      this.groups.set(heading, group);
      arrange(group, [group.firstChild, ...cards]);
      return cards.length ? [group] : [];
    });
    for (const [key, { lanes }] of before) if (!this.cards.has(key)) lanes.forEach((lane) => lane.chart.destroy());
    arrange(this.grid, nodes.length ? nodes : [element("p", { class: "empty" }, history.excuse ?? "No estimates in this stretch of time.")]);
    this.update({ history, start, end: Math.max(end, start + SHORTEST_VIEW) });
  }

  /** A card is kept for as long as its figure has the same lines. */
  cardFor(figure, before) {
    const key = JSON.stringify([figure.title, figure.lanes.map(({ lines }) => lines)]);
    const card = before.get(key) ?? this.newCard(figure);
    this.cards.set(key, card);
    card.lanes.forEach((lane, index) => Object.assign(lane, { figure, lane: figure.lanes[index] }));
    const healths = figure.isHealth && span("key", HEALTHS.map(healthBadge));
    fill(card.heading, element("h3", {}, figure.title), figure.unit && span("unit", figure.unit), healths, span("hint", figure.note));
    fill(card.summary, facts(figure.summary ?? []));
    return card.node;
  }

  newCard(figure) {
    const lanes = figure.lanes.map((lane, index) => new Lane(this.view, figure, lane, index === figure.lanes.length - 1));
    const timeAt = ({ clientX }) => {
      const { left, width } = lanes[0].chart.over.getBoundingClientRect();
      return this.view.start + (this.view.end - this.view.start) * Math.max(0, Math.min(1, (clientX - left) / width));
    };
    // uPlot's own cursor knows neither touch nor keys.
    const pointer = {
      pointermove: (event) => this.point(timeAt(event)),
      pointerleave: () => this.point(null),
      pointercancel: () => (this.dragFrom = null),
      pointerdown: (event) => {
        if (event.button) return;
        body.setPointerCapture(event.pointerId);
        this.dragFrom = timeAt(event);
      },
      pointerup: (event) => this.endDrag(timeAt(event)),
      dblclick: () => this.onZoom(),
    };
    const body = element("div", { class: "lanes", role: "img", "aria-label": `Plot: ${figure.title}`, ...pointer }, lanes.map((lane) => lane.node));
    const [heading, summary] = [element("figcaption"), element("dl", { class: "summary" })];
    const shape = figure.isHealth ? "wide" : lanes.length > 4 ? "tall" : "";
    return { lanes, body, heading, summary, node: element("figure", { class: `card ${shape}` }, heading, body, summary) };
  }

  /** The cursor is drawn by the style sheet, so that moving it redraws no lines. */
  point(time) {
    const { start, end } = this.view;
    this.cursor = time != null && time >= start && time <= end ? time : null;
    const [from, to] = [this.dragFrom ?? time, time].map((each) => (100 * (each - start)) / (end - start));
    this.grid.classList.toggle("pointing", this.cursor != null);
    this.grid.style.setProperty("--cursor", `0 ${100 - Math.max(from, to)}% 0 ${Math.min(from, to)}%`);
    for (const { lanes } of this.cards.values()) lanes.forEach((lane) => lane.read(this.cursor));
  }

  endDrag(to) {
    const from = this.dragFrom ?? to;
    this.dragFrom = null;
    if (Math.abs(to - from) > 0.005 * (this.view.end - this.view.start)) this.zoom(Math.min(from, to), Math.max(from, to));
  }

  /** The view changes at once, so that the next key starts from it though the data has yet to come. */
  zoom(start, end) {
    this.update({ start, end: Math.max(end, start + SHORTEST_VIEW) });
    this.onZoom([start, end]);
  }

  press(event) {
    const { start, end } = this.view;
    const at = this.cursor ?? (start + end) / 2;
    const move = (share) => this.point(Math.max(start, Math.min(end, at + share * (end - start))));
    const zoom = (factor) => this.zoom(at + (start - at) * factor, at + (end - at) * factor);
    const step = event.shiftKey ? 0.1 : 0.005;
    const action = {
      ArrowLeft: () => move(-step),
      ArrowRight: () => move(step),
      "+": () => zoom(0.5),
      "=": () => zoom(0.5),
      "-": () => zoom(2),
      Escape: () => this.onZoom(),
    }[event.key];
    if (!action || !this.cards.size || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }

  /** Draws once in the next frame, however often it is called. */
  update(changes = {}) {
    Object.assign(this.view, changes);
    this.frame ??= requestAnimationFrame(() => this.draw());
  }

  draw() {
    this.frame = null;
    const { start, end } = this.view;
    fill(this.caption, this.cards.size > 0 && `${utc(start)} to ${utc(end).replace(utc(start).slice(0, 11), "")} UTC`);
    if (!this.grid.clientWidth) return;
    const widths = [...this.cards.values()].map(({ lanes, body }) => [lanes, body.clientWidth]);
    for (const [lanes, width] of widths) lanes.forEach((lane) => lane.draw(width));
    this.point(isOnPaper() ? null : this.cursor);
  }
}

/** Drops the lines and lanes that have no data, and says whether any are left. */
function keepsData(figure) {
  for (const lane of figure.lanes) lane.lines = lane.lines.filter(({ column }) => lane.series?.columns[column]);
  figure.lanes = figure.lanes.filter((lane) => lane.lines.length);
  return figure.lanes.length > 0;
}
