"""Reading a page as a person would."""

import numpy as np

AWKWARD_NAMES = ["<img src=x onerror=alert(1)>", "</script>", "=1+1", "a&b=c#d %41+$style"]

_INKED_COLUMNS = """(canvas, ink) => {
  const hex = colour(ink).trim();
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d", { willReadFrequently: true });
  copy.drawImage(canvas, 0, 0);
  const { data, width } = copy.getImageData(0, 0, canvas.width, canvas.height);
  const columns = new Array(width).fill(0);
  for (let at = 0; at < data.length; at += 4) {
    if (data[at + 3] > 200 && wanted.every((value, index) => Math.abs(data[at + index] - value) < 45)) {
      columns[(at / 4) % width]++;
    }
  }
  return columns;
}"""


def inked(canvas, ink):
    """How many pixels in each column of a canvas have one of the theme's colours."""
    return np.array(canvas.evaluate(_INKED_COLUMNS, ink))


def plot(page, title):
    return page.get_by_role("img", name=f"Plot: {title}", exact=True)


def row_of(page, name):
    return page.locator("table.fleet tbody tr").filter(has=page.get_by_role("link", name=name, exact=True))


def fits_the_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
