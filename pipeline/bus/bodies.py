"""Large message bodies, as files beside the database. SQLite would write each of them twice and copy it to read it.

A file is on disk before the transaction that names it commits, and is deleted after the one that forgets it. A crash
can therefore leave a file that nothing names, but never a name without its file.

Writing over a file costs a fraction of making one, so some of the forgotten files are kept as spares. A reader holds a
shared lock for as long as it has a file mapped, and such a file is not written over.
"""

import fcntl
import mmap
import os
import threading
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from boresight.pipeline.bus.rows import ADVICE
from boresight.pipeline.core.checksums import MISSING, Damaged
from boresight.pipeline.core.files import flush_all_to_disk

BODIES = "bodies"
_LARGE = 1 << 20
_HURRIED_FACTOR = 8  # a file must be flushed before its commit, which live estimates would wait for
_MOST_SPARE_BYTES = 192 << 20
_MAP_FLAGS = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
Body = bytes | memoryview


class Bodies:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._spares: dict[Path, int] = {}  # with their sizes
        self._lock = threading.Lock()
        folder.mkdir(exist_ok=True)

    def stow(self, writer: str, bodies: Iterable[Body], is_hurried: bool = False) -> list[Body | str]:
        """What to store in the database for each: the body itself, or the name of its file."""
        large = _LARGE * _HURRIED_FACTOR if is_hurried else _LARGE
        stowed = [self._write(writer, body) if len(body) >= large else body for body in bodies]
        if files := [self._folder / name for name in stowed if isinstance(name, str)]:
            flush_all_to_disk([*files, self._folder])
        return stowed

    def fetch(self, stowed: bytes | str) -> Body:
        if not isinstance(stowed, str):
            return stowed
        path = self._folder / stowed
        try:
            with path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH)  # the map keeps the file open, and so the lock
                path.stat()  # or it became a spare before it was locked
                return memoryview(mmap.mmap(file.fileno(), 0, _MAP_FLAGS, mmap.PROT_READ))
        except (FileNotFoundError, ValueError) as error:
            cause = "it is empty" if isinstance(error, ValueError) else MISSING
            raise Damaged(path, cause, ADVICE) from None

    def release(self, writer: str, names: Iterable[str]) -> None:
        """Give up files that nothing names any more. Spares are the writer's to sweep, if it crashes."""
        for name in names:
            with suppress(FileNotFoundError):
                path = (self._folder / name).rename(self._new_path(writer))
                if not self._keep_as_spare(path):
                    path.unlink()

    def delete_spares(self) -> None:
        with self._lock:
            spares, self._spares = self._spares, {}
        for path in spares:
            path.unlink(missing_ok=True)

    def sweep(self, writer: str, in_use: Collection[str]) -> None:
        """Delete what a crash left behind. The writer must not be running."""
        for name in os.listdir(self._folder):
            if name.rpartition("-")[0] == writer and name not in in_use:
                (self._folder / name).unlink(missing_ok=True)

    def _new_path(self, writer: str) -> Path:
        return self._folder / f"{writer}-{os.urandom(8).hex()}"

    def _keep_as_spare(self, path: Path) -> bool:
        size = path.stat().st_size
        with self._lock:
            if has_room := sum(self._spares.values()) + size <= _MOST_SPARE_BYTES:
                self._spares[path] = size
        return has_room

    def _take_spare(self, size: int) -> Path | None:
        """Of those that nobody uses, the one that is nearest in size."""
        with self._lock:
            nearest_first = sorted(self._spares, key=lambda path: abs(self._spares[path] - size))
            if spare := next(filter(_is_unused, nearest_first), None):
                del self._spares[spare]
        return spare

    def _write(self, writer: str, body: Body) -> str:
        path = self._new_path(writer).with_suffix(f".{len(body)}")
        try:
            if spare := self._take_spare(len(body)):
                with suppress(FileNotFoundError):
                    spare.rename(path)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                file.write(body)
                file.truncate()
        except OSError as error:
            path.unlink(missing_ok=True)
            self.delete_spares()
            raise OSError(error.errno, error.strerror, str(path)) from None
        return path.name


def size_in_name(name: str) -> int:
    """Of a body whose file is cut or gone, which its readers must still count. Earlier releases' names have none."""
    size = name.rpartition(".")[2]
    return int(size) if size.isdecimal() else 0


def _is_unused(spare: Path) -> bool:
    """Once that is so it stays so, since no reader knows a spare's name."""
    try:
        with spare.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return os.fstat(file.fileno()).st_nlink == 1  # a second link is someone's copy of the folder
    except BlockingIOError:
        return False
    except FileNotFoundError:  # swept, so a new file takes its place
        return True
