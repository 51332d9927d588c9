"""The files that the archive should hold, so that a missing one shows.

There is one list for each journal and day, which commits with the files. A transaction rewrites only the days that it
touches, so its cost does not grow with the archive's age.
"""

from pathlib import Path

from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.storage.documents import read_document
from boresight.pipeline.storage.layout import JOURNALS, Part

INDEX = f"{JOURNALS}/index"
Listing = dict[str, list[str]]  # the file names in each folder


def index_path(journal: str, day: str) -> str:
    return f"{INDEX}/{journal}/{day}.json"


def read_listing(root: Path, journal: str, day: str) -> Listing:
    try:
        return read_document(root / index_path(journal, day))["files"]
    except FileNotFoundError:
        return {}


def read_listing_if_sound(root: Path, journal: str, day: str) -> Listing:
    """Each folder of a damaged one is listed again when it is next written to or checked."""
    try:
        return read_listing(root, journal, day)
    except Damaged:
        return {}


def is_stray(part: Part, listed: list[Part]) -> bool:
    """Whether a file that is not listed repeats the times of one that is, as one put back from a backup does."""
    return any(p.writer == part.writer and p.first <= part.last and part.first <= p.last for p in listed)
