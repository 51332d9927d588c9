"""Which files a source's path stands for, and when it is worth looking again."""

import glob
import heapq
import os
import stat
import time

Stamp = tuple[int, int]  # size and time of last change

_LOOK_EVERY_S, _LOOK_AT_LEAST_EVERY_S = 0.2, 10.0
# Of one core, for all of a mission's watched sources together: on changes, and on listings that nothing called for.
_CPU_SHARE, _IDLE_CPU_SHARE = 0.01, 0.001
_NEWEST = 8  # files, and as many folders, that a glance takes in
_COARSEST_TICK_NS = 2 * 10**9  # of a file system's clock: a second change within one may leave the same stamp


def find_files(pattern: str) -> dict[str, Stamp]:
    """The regular files that a path, a folder or a glob stands for, in order."""
    stamps = {}
    for path in [pattern] if os.path.isfile(pattern) else sorted(glob.glob(_as_glob(pattern), recursive=True)):
        try:
            if stat.S_ISREG((status := os.stat(path)).st_mode):
                stamps[path] = stamp_of(status)
        except FileNotFoundError:
            continue
        except OSError:
            stamps[path] = (0, 0)  # reading it will say what is wrong
    return stamps


def stamp_of(status: os.stat_result) -> Stamp:
    return status.st_size, status.st_mtime_ns


def why_absent(pattern: str) -> str | None:
    """Why a path that gives no files cannot give any. None if its folder is there, and just holds none."""
    folder = pattern
    while glob.escape(folder) != folder and not os.path.isdir(folder):
        folder = os.path.dirname(folder) or "."
    try:
        os.scandir(folder).close()
    except OSError as error:
        return f"{folder}: {error.strerror}"
    return None


class Watcher:
    """Lists a path again when a glance at its newest files and folders shows a change, and otherwise only as often as
    a fixed share of the processor allows. So the idle cost does not grow with the number of files."""

    def __init__(self, pattern: str, watcher_count: int) -> None:
        self._pattern, self._watcher_count = pattern, watcher_count
        self._newest: dict[str, Stamp | None] = {}
        self.look_at = self._list_at = 0.0  # monotonic

    def look(self) -> dict[str, Stamp] | None:
        """The files, unless they seem to be as they were."""
        began, now, stamps = time.thread_time(), time.monotonic(), None
        if now >= self._list_at or any(_stamp(path) != stamp for path, stamp in self._newest.items()):
            pattern = _as_glob(self._pattern)
            paths = {_nearest_folder(self._pattern) or ".", *glob.glob(os.path.dirname(pattern), recursive=True)}
            folders = {path: _stamp(path) or (0, 0) for path in paths}
            stamps = find_files(self._pattern)
            self._newest = {path: each[path] for each in (folders, stamps) for path in _newest_of(each)}
            is_fresh = any(0 <= time.time_ns() - changed < _COARSEST_TICK_NS for _, changed in folders.values())
            self._list_at = now if is_fresh else now + self._cost(began) / _IDLE_CPU_SHARE
        self.look_at = now + min(max(self._cost(began) / _CPU_SHARE, _LOOK_EVERY_S), _LOOK_AT_LEAST_EVERY_S)
        return stamps

    def _cost(self, began: float) -> float:
        return (time.thread_time() - began) * self._watcher_count


def _newest_of(stamps: dict[str, Stamp]) -> list[str]:
    return heapq.nlargest(_NEWEST, stamps, key=lambda path: stamps[path][1])


def _stamp(path: str) -> Stamp | None:
    try:
        return stamp_of(os.stat(path))
    except OSError:
        return None


def _nearest_folder(path: str) -> str:
    while not os.path.isdir(path or "."):
        path = os.path.dirname(path)
    return path


def _as_glob(pattern: str) -> str:
    """A folder that exists is taken as it is written, even if its name has brackets."""
    folder = _nearest_folder(pattern)
    return glob.escape(folder) + (pattern[len(folder) :] or f"{os.sep}*")
