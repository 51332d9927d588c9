"""Telling rows that leave out their last, empty cells from rows that have been cut."""

from bisect import bisect_left
from collections import defaultdict
from typing import Any

# A writer that leaves cells out does so again and again: this many rows of one width, within so many lines.
HABIT_ROWS, HABIT_LINES = 3, 200


class ShortRows:
    """Its state is the widths that are a habit, and the lines of the latest other short rows."""

    def __init__(self, state: dict[str, Any], widths: dict[int, int]) -> None:
        """`widths` are those of a block's short rows, by line number."""
        self._habits: list[int] = list(state.get("habits", []))
        self._doubted: list[list[int]] = list(state.get("doubted", []))
        self._lines = defaultdict(list)
        for line, width in (*self._doubted, *widths.items()):
            self._lines[width].append(line)

    def is_habit(self, line: int, width: int) -> bool:
        lines = self._lines[width]
        near = bisect_left(lines, line + HABIT_LINES) - bisect_left(lines, line - HABIT_LINES)
        if width not in self._habits and near >= HABIT_ROWS:
            self._habits.append(width)
        return width in self._habits

    def doubt(self, line: int, width: int) -> None:
        self._doubted = [*(old for old in self._doubted if old[0] >= line - HABIT_LINES), [line, width]]

    def state(self) -> dict[str, Any]:
        return {"habits": self._habits, "doubted": self._doubted}
