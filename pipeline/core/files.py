"""File operations that a crash cannot leave half done."""

import fcntl
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

_FLUSHING_THREADS = 16


def flush_to_disk(path: Path | str) -> None:
    """Wait until a file's content, or a folder's list of names, would survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def flush_all_to_disk(paths: Sequence[Path | str], missing_ok: bool = False, gently: bool = False) -> None:
    """Side by side, so that the file system can serve many with each of its own commits.

    Or `gently`, one by one, so that whoever else needs the disk never queues behind them all.
    """

    def flush(share: Sequence[Path | str]) -> None:
        for path in share:
            with suppress(FileNotFoundError) if missing_ok else nullcontext():
                flush_to_disk(path)

    if gently:
        flush(paths)
        return
    count = min(len(paths), _FLUSHING_THREADS)
    with ThreadPoolExecutor(count) as pool:
        list(pool.map(flush, (paths[start::count] for start in range(count))))


def write_for_flush(path: str, content: Iterable[bytes | memoryview]) -> None:
    """Write a file, and have the disk start on it, so that a flush to come finds little left to wait for."""
    try:
        with open(path, "wb") as file:
            file.writelines(content)
            file.flush()
            if sys.platform == "linux":  # which starts to write dirty pages, and drops none of them
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None


def read_ahead(paths: Iterable[Path | str]) -> None:
    """Have the disk fetch files side by side, if they have left the system's cache."""
    for path in paths if sys.platform == "linux" else ():
        with suppress(OSError, ValueError), open(path, "rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)


def write_atomically(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        draft.write_bytes(data)
        flush_to_disk(draft)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None
    flush_to_disk(path.parent)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock that other threads and processes wait for. On a read-only disk the file must exist."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError:
        descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
