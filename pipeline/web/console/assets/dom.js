"use strict";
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

/** Leaves equal content alone, so that focus and selected text outlast a refresh. */
function fill(node, ...children) {
  const fresh = element("div", {}, ...children).childNodes;
  const old = node.childNodes;
  const isSame = fresh.length === old.length && [...fresh].every((child, index) => child.isEqualNode(old[index]));
  if (!isSame) node.replaceChildren(...fresh);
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
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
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

function write(pen, text, x, y, ink = "muted", align = "left") {
  Object.assign(pen, { fillStyle: colour(ink), textAlign: align });
  pen.fillText(text, x, y);
}

function offerThemes() {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement;
  const use = (theme) => {
    root.dataset.theme = theme;
    fill(byId("theme"), theme === "dark" ? "Light" : "Dark");
    colours.clear();
    dispatchEvent(new Event("themechange"));
  };
  const followSystem = () => use(remembered() ?? (system.matches ? "dark" : "light"));
  system.addEventListener("change", followSystem);
  byId("theme").addEventListener("click", () => {
    use(root.dataset.theme === "dark" ? "light" : "dark");
    remembered(root.dataset.theme);
  });
  followSystem();
}

function remembered(theme) {
  try {
    if (theme) localStorage.setItem("boresight.theme", theme);
    return localStorage.getItem("boresight.theme");
  } catch {
    return null; // the browser forbids storage
  }
}
