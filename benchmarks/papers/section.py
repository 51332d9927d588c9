"""What a paper's module returns: words, tables and curves, which `page.py` writes out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

Cell = str | int | float | None


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Curve:
    label: str
    x: ArrayLike
    y: ArrayLike
    dashed: bool = False  # for a bound or a claim: it takes the colour of the curve before it


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log_y: bool = False
    levels: dict[str, float] = field(default_factory=dict)  # horizontal lines, such as the paper's figure


@dataclass(frozen=True)
class Plot:
    caption: str
    panels: Sequence[Panel]


@dataclass(frozen=True)
class Section:
    title: str
    citation: str
    parts: Sequence[str | Table | Plot]  # a str is a paragraph of Markdown
