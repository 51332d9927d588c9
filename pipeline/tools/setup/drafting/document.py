"""A draft: tables of keys with their comments, and values that the user has yet to choose."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from boresight.pipeline.tools.setup.wording import plain
from boresight.schemas.mission.spelling import line

BLANK = "?"  # no key takes it, so a draft does not run until every one has been replaced


@dataclass(frozen=True)
class Open:
    """A value that is not known. `trial` stands in for it while the data is tested, and is never written."""

    trial: Any = None


@dataclass
class Table:
    header: str
    keys: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)  # above each key, or with "" above the header
    left_out: bool = False  # written as a comment

    def set(self, key: str, value: Any, *notes: str) -> None:
        self.keys[key], self.notes[key] = value, list(notes)

    def leave_out(self, why: str) -> None:
        self.left_out, self.notes[""] = True, [why]

    def lines(self) -> Iterator[str]:
        yield from comments(self.notes.get("", []))
        mark = "# " if self.left_out else ""
        yield f"{mark}[[{self.header}]]"
        for key, value in self.keys.items():
            yield from (mark + text for text in comments(self.notes.get(key, [])))
            yield mark + line(key, _filled(value, trial=False))

    def for_trial(self) -> dict[str, Any]:
        return _filled(self.keys, trial=True)

    @property
    def open_keys(self) -> list[str]:
        return [] if self.left_out else [key for key, value in self.keys.items() if _filled(value, False) != value]


def comments(notes: list[str]) -> Iterator[str]:
    for note in notes:
        yield from (f"# {text}" for text in textwrap.wrap(plain(note), 116, break_on_hyphens=False))


def _filled(value: Any, trial: bool) -> Any:
    if isinstance(value, Open):
        return value.trial if trial else BLANK
    if isinstance(value, dict):
        return {key: _filled(item, trial) for key, item in value.items()}
    return [_filled(item, trial) for item in value] if isinstance(value, list) else value
