"""Reading a page as a person would."""

import re
import subprocess

import numpy as np

from tests.support import program

AWKWARD_NAMES = ["<img src=x onerror=alert(1)>", "</script>", "=1+1", "a&b=c#d %41+$style"]

_INKED_COLUMNS = """(node, ink) => {
  const canvases = node.matches("canvas") ? [node] : [...node.querySelectorAll("canvas")];
  const hex = colour(ink).trim();
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const columns = new Array(canvases[0].width).fill(0);
  for (const canvas of canvases) {
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d", { willReadFrequently: true });
    copy.drawImage(canvas, 0, 0);
    const { data, width } = copy.getImageData(0, 0, canvas.width, canvas.height);
    for (let at = 0; at < data.length; at += 4) {
      if (data[at + 3] > 100 && wanted.every((value, index) => Math.abs(data[at + index] - value) < 30)) {
        columns[(at / 4) % width]++;
      }
    }
  }
  return columns;
}"""


def inked(drawing, ink):
    """How many pixels in each column of a canvas, or of a plot's lanes, have one of the theme's colours."""
    return np.array(drawing.evaluate(_INKED_COLUMNS, ink))


def plot(page, title):
    return page.get_by_role("img", name=f"Plot: {title}", exact=True)


def row_of(page, name):
    return page.locator("table.fleet tbody tr").filter(has=page.get_by_role("link", name=name, exact=True))


def names(page):
    return page.locator("table.fleet tbody a")


def cell(page, name, column):
    titles = page.locator("table.fleet th").all_text_contents()
    return row_of(page, name).locator("td").nth(titles.index(column))


def card(page, title):
    return page.locator("figure").filter(has=plot(page, title))


def lines_of(node):
    """How many lines its text takes."""
    return node.evaluate(
        "node => { const all = new Range(); all.selectNodeContents(node); return all.getClientRects().length }"
    )


class Print:
    """The page as Chromium prints it on A4, read back by Poppler."""

    def __init__(self, page, folder):
        self._path = folder / "print.pdf"
        page.pdf(path=self._path, format="A4")
        self.text = self._poppler("pdftotext", "-layout", self._path, "-").decode()

    def first_page(self):
        """Grey levels, from 0 for black to 255."""
        _, size, _, pixels = self._poppler("pdftoppm", "-gray", "-r", "60", "-l", "1", self._path).split(b"\n", 3)
        return np.frombuffer(pixels, np.uint8).reshape(-1, int(size.split()[0]))

    def sizes(self, word):
        """The width and height in points of each place where a word stands."""
        boxes = self._poppler("pdftotext", "-bbox", self._path, "-").decode()
        found = re.findall(rf'xMin="(\S+)" yMin="(\S+)" xMax="(\S+)" yMax="(\S+)">{word}<', boxes)
        corners = np.array(found, float).reshape(-1, 2, 2)
        return corners[:, 1] - corners[:, 0]

    @staticmethod
    def _poppler(name, *arguments):
        return subprocess.run([program(name), *arguments], capture_output=True, check=True).stdout


def fits_the_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
