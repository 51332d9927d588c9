// The attitude in three dimensions: a box with its body axes, among the axes of the reference frame.

const UNIT_VECTORS = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
const HALF_SIDES = [0.42, 0.3, 0.22];

const scaled = (vector, factor) => vector.map((value) => value * factor);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];

/** A vector in body axes, in the reference frame. The quaternion is scalar-last. */
function inReference([x, y, z, w], vector) {
  const twice = scaled(cross([x, y, z], vector), 2);
  return cross([x, y, z], twice).map((value, index) => vector[index] + w * twice[index] + value);
}

class AttitudeView {
  constructor(canvas) {
    Object.assign(this, { canvas, azimuth: 0.6, elevation: 0.4, q: null, isCurrent: false });
    canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
    canvas.addEventListener("pointermove", (event) => event.buttons && this.turn(event.movementX, event.movementY));
    canvas.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: [-10, 0], ArrowRight: [10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] }[event.key];
      if (!step || event.altKey) return;
      event.preventDefault();
      this.turn(...step);
    });
  }

  turn(right, down) {
    this.azimuth -= right / 100;
    this.elevation = Math.max(-1.5, Math.min(1.5, this.elevation + down / 100));
    this.show(this.q, this.isCurrent);
  }

  /** An attitude that is not current is only a grey outline. */
  show(q, isCurrent) {
    Object.assign(this, { q, isCurrent });
    const { pen, width, height } = context(this.canvas);
    const project = this.projection(width, height);
    const ring = Array.from({ length: 73 }, (_, step) => [Math.cos((5 * step) / DEGREES), Math.sin((5 * step) / DEGREES), 0]);
    stroke(pen, ring.map((point) => project(scaled(point, 1.15))), "grid");
    UNIT_VECTORS.forEach((axis, index) => {
      stroke(pen, [project([0, 0, 0]), project(scaled(axis, 1.15))], "muted", 1, [4, 3]);
      label(pen, `${AXES[index].toUpperCase()} ref`, ...project(scaled(axis, 1.3)).slice(0, 2), "muted", "center");
    });
    if (!q) return;
    const onScreen = (vector) => project(inReference(q, vector));
    const isBehind = (index) => onScreen(UNIT_VECTORS[index])[2] < 0;
    for (const index of [0, 1, 2].filter(isBehind)) this.drawAxis(pen, onScreen, index);
    for (const index of [0, 1, 2]) this.drawFace(pen, onScreen, index, isBehind(index) ? -1 : 1);
    // An axis that points away shows faintly through the box.
    for (const index of [0, 1, 2]) {
      pen.globalAlpha = isBehind(index) ? 0.4 : 1;
      this.drawAxis(pen, onScreen, index);
    }
    pen.globalAlpha = 1;
    pen.font = `bold 12px ${colour("font")}`;
    UNIT_VECTORS.forEach((axis, index) => {
      const [[x, y], [, middle]] = [onScreen(scaled(axis, 0.92)), project([0, 0, 0])];
      label(pen, `${AXES[index]} body`, x, y + (y > middle ? 13 : -13), isCurrent ? AXES[index] : "muted", "center");
    });
  }

  /** From the reference frame to [right, down, toward the viewer], with Z up. */
  projection(width, height) {
    const { azimuth, elevation } = this;
    const toward = [Math.cos(azimuth) * Math.cos(elevation), Math.sin(azimuth) * Math.cos(elevation), Math.sin(elevation)];
    const right = [-Math.sin(azimuth), Math.cos(azimuth), 0];
    const up = cross(toward, right);
    const size = Math.min(width / 2.9, height / 2.5);
    return (v) => [width / 2 + size * dot(v, right), 0.53 * height - size * dot(v, up), dot(v, toward)];
  }

  drawFace(pen, onScreen, index, side) {
    const corners = [[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]].map((signs) =>
      onScreen(HALF_SIDES.map((half, axis) => half * [side, ...signs][(axis - index + 3) % 3])),
    );
    stroke(pen, corners, "muted");
    if (!this.isCurrent) return;
    pen.fillStyle = colour("card");
    pen.fill();
    pen.globalAlpha = 0.15 + 0.4 * Math.abs(onScreen(UNIT_VECTORS[index])[2]);
    pen.fillStyle = colour(side > 0 ? AXES[index] : "muted");
    pen.fill();
    pen.globalAlpha = 1;
    pen.stroke();
  }

  drawAxis(pen, onScreen, index) {
    const [from, to] = [HALF_SIDES[index], 0.92].map((length) => onScreen(scaled(UNIT_VECTORS[index], length)));
    const ink = this.isCurrent ? AXES[index] : "muted";
    stroke(pen, [from, to], ink, this.isCurrent ? 2.5 : 1);
    pen.fillStyle = colour(ink);
    pen.beginPath();
    pen.arc(to[0], to[1], this.isCurrent ? 4 : 2, 0, 2 * Math.PI);
    pen.fill();
  }
}
