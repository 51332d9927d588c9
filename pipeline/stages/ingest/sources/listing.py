"""Which files a source's path stands for."""

import glob
import os
import stat

Stamp = tuple[int, int]  # size and time of last change


def find_files(pattern: str) -> dict[str, Stamp]:
    """The regular files that a path, a folder or a glob stands for, in order."""
    if os.path.isfile(pattern):
        paths = [pattern]
    else:
        # A folder that exists is taken as it is written, even if its name has brackets.
        folder = pattern
        while not os.path.isdir(folder or "."):
            folder = os.path.dirname(folder)
        paths = glob.glob(glob.escape(folder) + (pattern[len(folder) :] or f"{os.sep}*"), recursive=True)
    stamps = {}
    for path in sorted(paths):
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
