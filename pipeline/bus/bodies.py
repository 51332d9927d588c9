"""Large message bodies, as files beside the database. SQLite would write each of them twice and copy it to read it.

A file is on disk before the transaction that names it commits, and is deleted after the one that forgets it. A crash
can therefore leave a file that nothing names, but never a name without its file.
"""

import mmap
import os
from collections.abc import Collection, Iterable
from pathlib import Path

from boresight.pipeline.bus.rows import ADVICE
from boresight.pipeline.core.checksums import MISSING, Damaged
from boresight.pipeline.core.files import flush_all_to_disk

BODIES = "bodies"
_LARGE = 1 << 20
Body = bytes | memoryview


class Bodies:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(exist_ok=True)

    def stow(self, writer: str, bodies: Iterable[Body]) -> list[Body | str]:
        """What to store in the database for each: the body itself, or the name of its file."""
        stowed = [self._write(writer, body) if len(body) >= _LARGE else body for body in bodies]
        if files := [self._folder / name for name in stowed if isinstance(name, str)]:
            flush_all_to_disk([*files, self._folder])
        return stowed

    def fetch(self, stowed: bytes | str) -> Body:
        if not isinstance(stowed, str):
            return stowed
        try:
            with (self._folder / stowed).open("rb") as file:
                return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        except (FileNotFoundError, ValueError) as error:
            cause = "it is empty" if isinstance(error, ValueError) else MISSING
            raise Damaged(self._folder / stowed, cause, ADVICE) from None

    def delete(self, names: Iterable[str]) -> None:
        for name in names:
            (self._folder / name).unlink(missing_ok=True)

    def sweep(self, writer: str, in_use: Collection[str]) -> None:
        """Delete what a crash left behind. The writer must not be running."""
        self.delete(
            name for name in os.listdir(self._folder) if name.rpartition("-")[0] == writer and name not in in_use
        )

    def _write(self, writer: str, body: Body) -> str:
        path = self._folder / f"{writer}-{os.urandom(8).hex()}"
        try:
            path.write_bytes(body)
        except OSError as error:
            path.unlink(missing_ok=True)
            raise OSError(error.errno, error.strerror, str(path)) from None
        return path.name
