"""What `check` says."""

from typing import Literal, NamedTuple

Verdict = Literal["ok", "cannot tell", "warning", "WRONG"]


class Edit(NamedTuple):
    """A line to write in a sensor's table, in place of any that has its key."""

    sensor: str
    line: str


class Finding(NamedTuple):
    verdict: Verdict
    topic: str
    detail: str
    edits: tuple[Edit, ...] = ()
    alternatives: tuple[tuple[Edit, ...], ...] = ()  # other edits, which the data fits as well
