// A history's figures, which share one stretch of time and one cursor.

const MARGIN = { left: 66, right: 10, heading: 18, axis: 20 };
const SHORTEST_VIEW = 0.5; // s

class Plots {
  /** `onZoom` is given the stretch of time that the user wants, or nothing for the whole. */
  constructor(root, onZoom) {
    this.onZoom = onZoom;
    this.cards = new Map();
    this.view = { start: 0, end: 1, fullScale: false };
    this.cursor = this.dragFrom = null;
    this.caption = span("caption");
    const change = (event) => this.update({ fullScale: event.target.checked });
    const fullScale = element("label", {}, element("input", { type: "checkbox", change }), "Full scale");
    const help = "Drag to zoom. Keys: ← → cursor, + − zoom, Esc back";
    const keydown = (event) => this.press(event);
    this.grid = element("div", { class: "figures", tabindex: 0, role: "group", "aria-label": `Plots. ${help}`, keydown });
    root.append(element("div", { class: "bar" }, this.caption, span("hint", help), fullScale), this.grid);
    new ResizeObserver(() => this.update()).observe(this.grid);
    addEventListener("themechange", () => this.update());
  }

  show(history, start, end) {
    this.history = history;
    const cards = figuresOf(history).map((figure) => [figure.title, this.cardFor(figure)]);
    if (JSON.stringify(cards.map(([title]) => title)) !== JSON.stringify([...this.cards.keys()]) || !cards.length) {
      const nothing = element("p", { class: "empty" }, history.excuse ?? "No estimates in this stretch of time.");
      this.grid.replaceChildren(...(cards.length ? cards.map(([, card]) => card.node) : [nothing]));
    }
    this.cards = new Map(cards);
    this.update({ start, end: Math.max(end, start + SHORTEST_VIEW) });
  }

  cardFor(figure) {
    const card = this.cards.get(figure.title) ?? this.newCard(figure);
    const lanes = figure.lanes.length;
    card.canvas.style.height = `${figure.isHealth ? 62 : Math.max(3, lanes) * 72 + MARGIN.axis}px`;
    const key = figure.isHealth && span("key", HEALTHS.map(healthBadge));
    fill(card.heading, element("h3", {}, figure.title), figure.unit && span("unit", figure.unit), key, span("hint", figure.note));
    return Object.assign(card, { figure });
  }

  newCard(figure) {
    const timeAt = ({ offsetX, target }) => {
      const share = (offsetX - MARGIN.left) / (target.clientWidth - MARGIN.left - MARGIN.right);
      return this.view.start + (this.view.end - this.view.start) * Math.max(0, Math.min(1, share));
    };
    // The cursor has a canvas of its own, so that moving it redraws no lines.
    const overlay = element("canvas", {
      class: "overlay",
      pointermove: (event) => this.point(timeAt(event)),
      pointerleave: () => this.point(null),
      pointercancel: () => (this.dragFrom = null),
      pointerdown: (event) => {
        if (event.button) return;
        overlay.setPointerCapture(event.pointerId);
        this.dragFrom = timeAt(event);
      },
      pointerup: (event) => this.endDrag(timeAt(event)),
      dblclick: () => this.onZoom(),
    });
    const heading = element("figcaption");
    const canvas = element("canvas", { role: "img", "aria-label": `Plot: ${figure.title}` });
    const layers = element("div", { class: "layers" }, canvas, overlay);
    const node = element("figure", { class: figure.isHealth ? "card wide" : "card" }, heading, layers);
    return { canvas, overlay, heading, node };
  }

  point(time) {
    this.cursor = time;
    for (const card of this.cards.values()) this.drawOverlay(card);
  }

  endDrag(to) {
    const from = this.dragFrom ?? to;
    this.dragFrom = null;
    const isDrag = Math.abs(to - from) > 0.005 * (this.view.end - this.view.start);
    if (isDrag) this.onZoom([Math.min(from, to), Math.max(from, to)]);
  }

  press(event) {
    const { start, end } = this.view;
    const at = this.cursor ?? (start + end) / 2;
    const move = (share) => this.point(Math.max(start, Math.min(end, at + share * (end - start))));
    const zoom = (factor) => this.onZoom([at + (start - at) * factor, at + (end - at) * factor]);
    const step = event.shiftKey ? 0.1 : 0.005;
    const action = {
      ArrowLeft: () => move(-step),
      ArrowRight: () => move(step),
      "+": () => zoom(0.5),
      "=": () => zoom(0.5),
      "-": () => zoom(2),
      Escape: () => this.onZoom(),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }

  /** Draws once in the next frame, however often it is called. */
  update(changes = {}) {
    Object.assign(this.view, changes);
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      const { start, end } = this.view;
      const stretch = `${utc(start)} to ${utc(end).replace(utc(start).slice(0, 11), "")} UTC`;
      fill(this.caption, this.cards.size > 0 && stretch);
      if (!this.grid.clientWidth) return;
      for (const card of this.cards.values()) this.draw(card);
      this.point(this.cursor);
    });
  }

  /** A cleared canvas, the box of each lane on it, and where a time falls. */
  layOut(canvas, figure) {
    const { pen, width, height } = context(canvas);
    const { start, end } = this.view;
    const inner = width - MARGIN.left - MARGIN.right;
    const x = (time) => MARGIN.left + (inner * (time - start)) / (end - start);
    const pitch = (height - MARGIN.axis) / figure.lanes.length;
    const box = (index) => ({ left: MARGIN.left, width: inner, top: index * pitch + MARGIN.heading, height: pitch - MARGIN.heading });
    return { pen, width, height, x, lanes: figure.lanes.map((lane, index) => [lane, box(index)]) };
  }

  drawOverlay({ overlay, figure }) {
    const { pen, x, lanes } = this.layOut(overlay, figure);
    for (const [lane, box] of lanes) this.drawCursor(pen, box, figure, lane, x);
  }

  draw({ canvas, figure }) {
    const { pen, width, height, x, lanes } = this.layOut(canvas, figure);
    const ticks = timeTicks(this.view.start, this.view.end, (width - MARGIN.left) / 64);
    for (const [lane, box] of lanes) {
      this.drawGround(pen, box, ticks, x);
      if (figure.isHealth) drawHealth(pen, box, healthStretches(lane.series), x);
      else drawLane(pen, box, figure, lane, this.view, x);
    }
    for (const [time, text] of ticks) {
      if (x(time) + pen.measureText(text).width / 2 < width) write(pen, text, x(time), height - 8, "muted", "center");
    }
  }

  drawGround(pen, box, ticks, x) {
    const [right, bottom] = [box.left + box.width, box.top + box.height];
    pen.fillStyle = colour("lane");
    pen.fillRect(box.left, box.top, box.width, box.height);
    if (this.history.live_from != null && x(this.history.live_from) < right) {
      const from = Math.max(box.left, x(this.history.live_from));
      pen.fillStyle = colour("provisional");
      pen.fillRect(from, box.top, right - from, box.height);
    }
    const rule = (time, ...style) => stroke(pen, [[Math.round(x(time)) + 0.5, box.top], [Math.round(x(time)) + 0.5, bottom]], ...style);
    for (const [time] of ticks) rule(time, "grid");
    for (const { time, severity } of this.history.events) {
      if (severity === "critical" && time >= this.view.start && time <= this.view.end) rule(time, "diverged", 1, [2, 3]);
    }
  }

  /** Each line's name, and under the cursor its value. */
  drawCursor(pen, box, figure, lane, x) {
    const { cursor, view } = this;
    const isPointing = cursor != null && cursor >= view.start && cursor <= view.end;
    let left = box.left;
    for (const line of lane.lines) {
      const reading = isPointing ? readingAt(figure, lane, line, cursor, (4 * (view.end - view.start)) / box.width) : "";
      const text = `${line.label}  ${reading}`.trim();
      if (lane.lines.length > 1) stroke(pen, [[left, box.top - 8], [(left += 14) - 4, box.top - 8]], line.ink, 2.5);
      write(pen, text, left, box.top - 8, "text");
      left += pen.measureText(text).width + 10;
    }
    if (figure.isHealth) {
      const note = isPointing ? utc(cursor, true) : this.history.live_from != null ? "tinted: provisional" : "";
      write(pen, note, box.left + box.width, box.top - 8, isPointing ? "text" : "muted", "right");
    }
    if (!isPointing) return;
    stroke(pen, [[x(cursor), box.top], [x(cursor), box.top + box.height]], "muted");
    pen.fillStyle = colour("selection");
    if (this.dragFrom != null) pen.fillRect(x(this.dragFrom), box.top, x(cursor) - x(this.dragFrom), box.height);
  }
}
