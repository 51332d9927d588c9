"""Sections as Markdown, and their plots as small images."""

import textwrap
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.papers.section import Cell, Panel, Plot, Section, Table

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
LINE_WIDTH = 120


def markdown(section: Section, name: str, folder: Path) -> str:
    """The section's text. Its plots are saved under `folder`, which is where the page goes."""
    blocks = [f"## {section.title}", _paragraph(section.citation)]
    plots = 0
    for part in section.parts:
        if isinstance(part, Plot):
            plots += 1
            image = f"papers/{name}-{plots}.png"
            draw(part, folder / image)
            blocks += [f"![{part.caption}]({image})", _paragraph(f"*{part.caption}*")]
        else:
            blocks.append(table(part) if isinstance(part, Table) else _paragraph(part))
    return "\n\n".join(blocks) + "\n"


def table(content: Table) -> str:
    lines = [content.header, ["---"] * len(content.header), *content.rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def draw(plot: Plot, path: Path) -> None:
    count = len(plot.panels)
    figure = Figure(figsize=(min(5.5 * count, 11), 3.4), layout="constrained")
    for place, panel in enumerate(plot.panels, 1):
        _draw_panel(figure.add_subplot(1, count, place), panel, is_wide=count < 3)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80, metadata={"Software": None})


def _draw_panel(axes: Axes, panel: Panel, is_wide: bool) -> None:
    solid = 0
    for curve in panel.curves:
        solid += not curve.dashed
        colour = COLOURS[(solid - 1) % len(COLOURS)] if solid else "black"
        axes.plot(curve.x, curve.y, "--" if curve.dashed else "-", color=colour, linewidth=1.2, label=curve.label)
    for place, (label, level) in enumerate(panel.levels.items()):
        axes.axhline(level, color="0.3", linestyle=(":", "-.")[place % 2], linewidth=1, label=label)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, yscale="log" if panel.log_y else "linear")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    # Above the axes, where it can hide no data.
    columns = min(max((len(axes.lines) + 1) // 2, 2), 3 if is_wide else 2)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, fontsize=9, frameon=False, borderaxespad=0)


def _paragraph(text: str) -> str:
    text = textwrap.dedent(text).strip()
    if "\n" in text:
        return text
    indent = "  " if text.startswith("- ") else ""
    return textwrap.fill(text, LINE_WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _cell(value: Cell) -> str:
    if isinstance(value, float):
        if value and not 1e-3 <= abs(value) < 1e6:
            return f"{value:.2e}".replace("e-0", "e-")
        return f"{value:.0f}" if abs(value) >= 99.95 or not value else f"{value:#.3g}"
    return "" if value is None else str(value).replace("|", "\\|")
