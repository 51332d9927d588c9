"""Large message bodies, as files beside the database. SQLite would write each of them twice and copy it to read it.

A file is written before the transaction that names it commits, and is deleted after the one that forgets it. A crash
can therefore leave a file that nothing names, but never a name without its file. When it must be flushed, so that the
same holds after a power cut, is for the caller to say.

Writing over a file costs a fraction of making one, so some of the forgotten files are kept as spares. A reader holds a
shared lock while it reads a file or has it mapped, and such a file is not written over. Nor is a spare ever cut
shorter, since freeing its blocks can wait for the disk. The file's name says how much of it is the body.
"""

import bisect
import fcntl
import mmap
import os
import random
import threading
from collections.abc import Collection, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from boresight.pipeline.bus.rows import ADVICE
from boresight.pipeline.core.checksums import MISSING, Damaged
from boresight.pipeline.core.files import flush_all_to_disk, read_ahead

BODIES = "bodies"
_MAPPED_FROM = 1 << 20  # each map holds a file open, so the many small bodies are read instead
_MOST_SPARE_BYTES, _SPARES_TRIED = 384 << 20, 4
_MAP_FLAGS = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
_FLUSHER = ThreadPoolExecutor(1, "flush")
Body = bytes | memoryview


class Bodies:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._spares: list[tuple[int, str]] = []  # the size and path of each, sorted
        self._spare_bytes = 0
        self._lock = threading.Lock()
        folder.mkdir(exist_ok=True)

    def write(self, writer: str, body: Body) -> str:
        """Returns the name of its file."""
        name = f"{_new_name(writer)}.{len(body)}"
        try:
            if spare := self._take_spare(len(body)):
                with suppress(FileNotFoundError):
                    os.rename(spare, self._path(name))
            self.write_as(name, body)
        except OSError:
            (self._folder / name).unlink(missing_ok=True)
            self.delete_spares()
            raise
        return name

    def write_as(self, name: str, body: Body) -> None:
        try:
            descriptor = os.open(self._path(name), os.O_WRONLY | os.O_CREAT, 0o666)
            try:
                # Whole pages, since to change part of one the system may first have to read it.
                rest, padding = memoryview(body), bytes(-len(body) % mmap.PAGESIZE)
                while rest := rest[os.writev(descriptor, (rest, padding)) :]:
                    pass
            finally:
                os.close(descriptor)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._path(name)) from None

    def flush(self, names: Iterable[str], gently: bool = False) -> None:
        """Those that have been released since they were written need none."""
        if paths := [path for path in map(self._path, names) if os.path.exists(path)]:
            flush_all_to_disk([*paths, self._folder], missing_ok=True, gently=gently)

    def flush_in_background(self, names: Iterable[str]) -> Future[None]:
        return _FLUSHER.submit(self.flush, names, gently=True)

    def read_ahead(self, names: Iterable[str]) -> None:
        read_ahead(map(self._path, names))

    def fetch(self, stowed: bytes | str) -> Body:
        """From what the database holds: the body itself, or the name of its file."""
        if not isinstance(stowed, str):
            return stowed
        path = self._path(stowed)
        try:
            with open(path, "rb", buffering=0) as file:
                fcntl.flock(file, fcntl.LOCK_SH)  # a map keeps the file open, and so the lock
                size = os.stat(path).st_size  # by its name, or it may have become a spare before it was locked
                size = min(size, size_in_name(stowed) or size)
                if 0 < size < _MAPPED_FROM:
                    return file.read(size)
                return memoryview(mmap.mmap(file.fileno(), size, _MAP_FLAGS, mmap.PROT_READ))
        except (FileNotFoundError, ValueError) as error:
            cause = "it is empty" if isinstance(error, ValueError) else MISSING
            raise Damaged(path, cause, ADVICE) from None

    def release(self, writer: str, names: Iterable[str]) -> None:
        """Give up files that nothing names any more. Spares are the writer's to sweep, if it crashes."""
        for name in names:
            with suppress(FileNotFoundError):
                os.rename(self._path(name), spare := self._path(_new_name(writer)))
                for surplus in self._keep_as_spare(spare, os.path.getsize(spare)):
                    Path(surplus).unlink(missing_ok=True)

    def delete_spares(self) -> None:
        with self._lock:
            spares, self._spares, self._spare_bytes = self._spares, [], 0
        for _, path in spares:
            Path(path).unlink(missing_ok=True)

    def sweep(self, writer: str, in_use: Collection[str]) -> None:
        """Delete what a crash left behind, and flush the rest. The writer must not be running."""
        own = {name for name in os.listdir(self._folder) if name.rpartition("-")[0] == writer}
        for name in own.difference(in_use):
            (self._folder / name).unlink(missing_ok=True)
        self.flush(own)

    def _path(self, name: str) -> str:
        return f"{self._folder}/{name}"

    def _keep_as_spare(self, path: str, size: int) -> list[str]:
        """Gives those that must go to make room. They are taken at random, so that sizes nobody wants do not stay."""
        surplus = []
        with self._lock:
            bisect.insort(self._spares, (size, path))
            self._spare_bytes += size
            while self._spare_bytes > _MOST_SPARE_BYTES:
                surplus.append(self._pop_spare(random.randrange(len(self._spares))))
        return surplus

    def _pop_spare(self, place: int) -> str:
        size, path = self._spares.pop(place)
        self._spare_bytes -= size
        return path

    def _take_spare(self, size: int) -> str | None:
        """Of those that nobody uses, the one that is nearest in size, unless most of it would be wasted."""
        with self._lock:
            at = bisect.bisect(self._spares, (size, ""))
            near = range(max(at - _SPARES_TRIED, 0), min(at + _SPARES_TRIED, len(self._spares)))
            for place in sorted(near, key=lambda place: abs(self._spares[place][0] - size)):
                if self._spares[place][0] <= 2 * size and _is_unused(self._spares[place][1]):
                    return self._pop_spare(place)
        return None


def size_in_name(name: str) -> int:
    """Of a body whose file is cut or gone, which its readers must still count. Earlier releases' names have none."""
    size = name.rpartition(".")[2]
    return int(size) if size.isdecimal() else 0


def _new_name(writer: str) -> str:
    return f"{writer}-{os.urandom(8).hex()}"


def _is_unused(spare: str) -> bool:
    """Once that is so it stays so, since no reader knows a spare's name."""
    try:
        with open(spare, "rb", buffering=0) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return os.fstat(file.fileno()).st_nlink == 1  # a second link is someone's copy of the folder
    except BlockingIOError:
        return False
    except FileNotFoundError:  # swept, so a new file takes its place
        return True
