"""Taking a folder for the demo: the last demo's results go, and nothing else does."""

import fcntl
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from boresight.pipeline.storage.folder import MANIFEST, MANIFEST_COPY, TOTALS, Folder
from boresight.pipeline.storage.journal import settled
from boresight.pipeline.storage.layout import JOURNALS, SCHEMAS, folder_name, parts_in
from boresight.pipeline.storage.staged_file import STAGED
from boresight.pipeline.tools.report import REPORT
from boresight.pipeline.tools.simulator.folder import DEMO_INPUTS, make_folder
from boresight.schemas.errors import BoresightError, UsageError

_MARK = f"{DEMO_INPUTS}/.demo"
_BUS = ("bus/bus.sqlite", "bus/bus.sqlite-wal", "bus/bus.sqlite-shm", "bus/bodies/*")
_RECORDS = (f"{JOURNALS}/**/*.json", f"{STAGED}/*/*/*.arrows", *_BUS, TOTALS, MANIFEST_COPY, MANIFEST)


@contextmanager
def taken_for_demo(out: Path, names: Sequence[str]) -> Iterator[None]:
    _refuse_another_use(out, names)
    make_folder(out / DEMO_INPUTS)
    with _unused(out / _MARK, out):
        with ExitStack() as runs:
            for lock in out.glob("bus/*.lock"):
                runs.enter_context(_unused(lock, out))
            _forget_results(out, names)
        yield


def _refuse_another_use(out: Path, names: Sequence[str]) -> None:
    if not (out / _MARK).exists():
        for name in (DEMO_INPUTS, MANIFEST, TOTALS, REPORT, "bus", JOURNALS, *SCHEMAS):
            if os.path.lexists(out / name):
                raise UsageError(f"{out / name}: not the demo's, so it stays as it is. Choose another --out.")
    elif (out / MANIFEST).exists() and not {craft.name for craft in Folder(out).mission.spacecraft} <= set(names):
        raise UsageError(f"{out}: holds another mission's results. Choose another --out.")


@contextmanager
def _unused(lock: Path, out: Path) -> Iterator[None]:
    with lock.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BoresightError(f"{out}: another run is using this folder") from None
        yield


def _forget_results(out: Path, names: Sequence[str]) -> None:
    if (out / JOURNALS).exists():
        with settled(out):  # a killed run's last files are put in place, where they can be found
            pass
    days = [day for product in SCHEMAS for name in names for day in (out / product / folder_name(name)).glob("*/")]
    for folder in (*days, *out.glob("raw/*/*/"), out / "dead_letters"):
        for part in parts_in(folder):
            (folder / part.name).unlink()
        with suppress(OSError):  # it holds something else too
            folder.rmdir()
    for pattern in _RECORDS:
        for path in out.glob(pattern):
            path.unlink()
