"""The checksum of everything that is stored, and the error for what fails it."""

from pathlib import Path

import xxhash

from boresight.schemas.errors import BoresightError

MISMATCH, MISSING = "it fails its checksum", "it is missing"


class Damaged(BoresightError):
    """Something stored is not as it was written."""

    def __init__(self, path: Path | str, cause: str, advice: str = "") -> None:
        super().__init__(f"{path}: damaged: {cause}.{advice}")
        self.path, self.cause = Path(path), cause


def checksum(data: bytes | memoryview, label: str = "") -> str:
    """XXH3 in 16 hex digits, as `xxhsum -H3` gives it. A `label`, such as the key of a value, is covered too."""
    return xxhash.xxh3_64_hexdigest(data, xxhash.xxh3_64_intdigest(label.encode()) if label else 0)
