// Building the page. Strings only ever become text nodes or attribute values, never markup.

const byId = (id) => document.getElementById(id);

function element(tag, attributes = {}, ...children) {
  const isDrawing = tag === "svg" || tag === "path";
  const node = isDrawing ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

const span = (className, ...children) => element("span", { class: className }, ...children);

/** Gives a node these children, and leaves alone those that it has in their place. Focus stays on the same link. */
function arrange(node, children) {
  const focused = node.contains(document.activeElement) && document.activeElement;
  const wanted = new Set(children);
  for (const child of [...node.childNodes]) if (!wanted.has(child)) child.remove();
  let next = node.firstChild;
  for (const child of children) {
    if (child === next) next = next.nextSibling;
    else node.insertBefore(child, next);
  }
  if (!focused || focused === document.activeElement) return;
  const same = focused.isConnected ? focused : [...node.querySelectorAll("a")].find((link) => link.href === focused.href);
  (same ?? node.closest("section")?.querySelector("h2"))?.focus({ preventScroll: true });
}

/** Keeps each child that is equal to a new one, so that focus, a click and selected text outlast a refresh. */
function fill(node, ...children) {
  const keyOf = (child) => child.outerHTML ?? `#${child.data}`;
  const old = new Map([...node.childNodes].reverse().map((child) => [keyOf(child), child]));
  const keep = (child) => {
    const kept = old.get(keyOf(child));
    return old.delete(keyOf(child)) ? kept : child;
  };
  arrange(node, [...element("div", {}, ...children).childNodes].map(keep));
}

/** A list of labelled figures, from [label, value] pairs. Those without a value are left out. */
function facts(pairs) {
  const known = pairs.filter(([, value]) => value != null);
  return known.map(([label, value]) => element("div", {}, element("dt", {}, label), element("dd", {}, value)));
}

const place = () => new URLSearchParams(location.hash.slice(1));
const linkTo = (parameters) => `#${new URLSearchParams(parameters)}`;
const spacecraftLink = (name) => element("a", { href: linkTo({ spacecraft: name }) }, name);

const colours = new Map();

function colour(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim());
  return colours.get(name);
}

/** A cleared context that draws in CSS pixels, sharply at any density. */
function context(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: `11px ${colour("font")}`, lineJoin: "round", textBaseline: "middle" });
  return { pen, width, height };
}

function stroke(pen, points, ink, width = 1, dashes = []) {
  Object.assign(pen, { strokeStyle: colour(ink), lineWidth: width });
  pen.setLineDash(dashes);
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
  pen.setLineDash([]);
}

/** Text that stays legible over lines. */
function label(pen, text, x, y, ink, align) {
  Object.assign(pen, { strokeStyle: colour("card"), fillStyle: colour(ink), lineWidth: 4, textAlign: align });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

const isOnPaper = () => document.documentElement.classList.contains("paper");

/** Sends "restyle" whenever the theme changes, and before and after printing. Paper is always light. */
function offerThemes() {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement;
  let chosen = remembered();
  const restyle = (onPaper = isOnPaper()) => {
    const theme = chosen ?? (system.matches ? "dark" : "light");
    root.classList.toggle("paper", onPaper);
    root.dataset.theme = onPaper ? "light" : theme;
    fill(byId("theme"), theme === "dark" ? "Light" : "Dark");
    colours.clear();
    dispatchEvent(new Event("restyle"));
  };
  system.addEventListener("change", () => restyle());
  addEventListener("beforeprint", () => restyle(true));
  addEventListener("afterprint", () => restyle(false));
  byId("theme").addEventListener("click", () => {
    remembered((chosen = root.dataset.theme === "dark" ? "light" : "dark"));
    restyle();
  });
  restyle();
}

function remembered(theme) {
  try {
    if (theme) localStorage.setItem("boresight.theme", theme);
    return localStorage.getItem("boresight.theme");
  } catch {
    return null; // the browser forbids storage
  }
}
