"""Attitude and body rate from a fleet's telemetry."""

TYPE_CHECKING = False  # importing `typing` would cost more than all the rest of this
if TYPE_CHECKING:
    from os import PathLike
    from threading import Event
    from typing import Any

    from boresight.pipeline.tools.export.results import Results
    from boresight.pipeline.tools.setup.calibration.result import Calibration
    from boresight.pipeline.tools.setup.checking.result import CheckResult


def open(folder: "str | PathLike[str]") -> "Results":
    """The products in the output folder of a run, as Arrow tables or scipy rotations."""
    from boresight.pipeline.tools.export.results import Results

    return Results(folder)


def run(
    mission: "str | PathLike[str]",
    out: "str | PathLike[str]",
    *,
    bus: str | None = None,
    listen: str | None = None,
    reprocess: "str | PathLike[str] | None" = None,
    stop: "Event | None" = None,
) -> "Results":
    """Run a mission file into the folder `out`, and open it. With a live source, it goes on until `stop` is set."""
    from pathlib import Path

    from boresight.pipeline.app import run as app
    from boresight.schemas.errors import BoresightError
    from boresight.schemas.mission import load_mission

    old = None if reprocess is None else Path(reprocess)
    totals = app.run(load_mission(Path(mission)), Path(out), bus_url=bus, listen=listen, reprocess=old, stop=stop)
    if not totals["estimates"] and not (stop and stop.is_set()):
        raise BoresightError(f"{mission}: {app.why_no_estimate(totals, Path(out))}")
    return open(out)


def check(mission: "str | PathLike[str]", **which: "Any") -> "CheckResult":
    """Test a mission file against its data. `which` takes `spacecraft`, `samples`, `start`, `end` and `wait`."""
    from boresight.pipeline.tools.setup.checking import result
    from boresight.pipeline.tools.setup.request import Request

    return result.check(Request(mission, **which).read())


def calibrate(
    mission: "str | PathLike[str]", out: "str | PathLike[str] | None" = None, *, force: bool = False, **which: "Any"
) -> "Calibration":
    """Fit the sensors' constant errors, and write the mission file again as `out`. `which` is as for `check`."""
    from boresight.pipeline.tools.setup.calibration import result
    from boresight.pipeline.tools.setup.request import Request

    calibration = result.calibrate(Request(mission, **which).read(), force)
    if out is not None:
        calibration.write(out)
    return calibration
