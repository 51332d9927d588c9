"""Failures that reach the user as one line, with no traceback."""

import difflib
from collections.abc import Iterable

FULL_DISK_ADVICE = " Nothing is lost: make room and run again."


class BoresightError(Exception):
    """A failure that the message fully explains: where, what, and what to do."""

    exit_status = 1


class UsageError(BoresightError):
    """A wrong call or mission file."""

    exit_status = 2


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known name, with a space before it; empty if none is known."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.0)
    return f' Did you mean "{by_folded[nearest[0]]}"?' if nearest else ""
