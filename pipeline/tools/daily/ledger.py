"""What has been made of each of a spacecraft's days, and from which of the archive's files."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.core.files import write_atomically
from boresight.pipeline.storage.documents import read_document, to_document
from boresight.pipeline.storage.layout import JOURNALS, folder_name

LEDGERS = f"{JOURNALS}/days"
CLOSED = "closed"  # in place of a stamp: late data can no longer reach the day, so it is not looked at again
Entry = dict[str, Any]


class Ledger:
    """It only saves work. If it is lost, each day is looked at again, and files that are up to date are kept."""

    def __init__(self, root: Path, name: str) -> None:
        self._path = root / LEDGERS / f"{folder_name(name)}.json"
        self._jobs: dict[str, dict[str, Entry]] = {}
        with suppress(FileNotFoundError, Damaged):
            self._jobs = read_document(self._path)["jobs"]

    def get(self, job: str, date: str) -> Entry:
        return self._jobs.get(job, {}).get(date, {})

    def put(self, job: str, date: str, entry: Entry) -> None:
        self._jobs.setdefault(job, {})[date] = entry
        self._path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path, to_document({"jobs": self._jobs}))
