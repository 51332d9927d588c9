"""A simulation's folder: telemetry, XTCE, truth, and the mission file that ties them together."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

from tqdm import tqdm

from boresight.pipeline.core.files import write_atomically
from boresight.pipeline.tools.simulator.flight import Flight
from boresight.pipeline.tools.simulator.mission import HEADING, Keys, mission_text
from boresight.pipeline.tools.simulator.packets import encode, xtce
from boresight.pipeline.tools.simulator.telemetry import FleetTelemetry, Rows
from boresight.schemas.errors import UsageError

MISSION, XTCE, TRUTH, TELEMETRY = "mission.toml", "packets.xml", "truth.parquet", "telemetry"
DEMO_INPUTS = "simulation"  # inside the demo's output folder
_PLAIN_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]*", re.IGNORECASE | re.ASCII)


def simulate(
    flights: Flight | Sequence[Flight],
    folder: str | Path,
    *,
    form: Literal["packets", "csv", "parquet"] = "packets",
    one_stream: bool = False,
    truth_step: float | None = 0.0,
    **settings: Any,
) -> Path:
    """Write a folder, and return its mission file. `settings` are the mission's top-level keys.

    Truth has a row for each sample time, at most one in each `truth_step` seconds; None leaves it out.
    """
    fleet, folder = FleetTelemetry(flights), Path(folder)
    suffix = ".bin" if form == "packets" else f".{form}"
    stems = ["fleet" if one_stream else _file_stem(f.name, index) for index, f in enumerate(fleet.flights)]
    reading = {"xtce": XTCE} if form == "packets" else {"received": "received"}
    patterns = (
        "{name}" if stem == f.name and not one_stream else stem for stem, f in zip(stems, fleet.flights, strict=True)
    )
    sources = [{"path": f"{TELEMETRY}/{pattern}{suffix}", **reading} for pattern in patterns]
    mission = _describe(fleet, folder, sources, one_stream, settings)

    (folder / TELEMETRY).mkdir(exist_ok=True)
    files: dict[str, int | None] = {"fleet": None} if one_stream else {stem: index for index, stem in enumerate(stems)}
    for stem, index in tqdm(files.items(), "telemetry", unit="file", disable=None, leave=False, delay=1):
        _write_telemetry(folder / TELEMETRY / f"{stem}{suffix}", fleet.arrivals(index), fleet)
    if truth_step is not None:
        from boresight.pipeline.tools.simulator.truth import write_truth

        write_truth(folder / TRUTH, fleet.flights, truth_step)
    return mission


def write_mission(flights: Flight | Sequence[Flight], folder: str | Path, source: Keys, **settings: Any) -> Path:
    """Write only the XTCE and a mission file, for the packets of `packets_of(flights)` coming from `source`."""
    fleet = FleetTelemetry(flights)
    return _describe(fleet, Path(folder), [{**source, "xtce": XTCE}] * len(fleet.flights), True, settings)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise UsageError(f"{folder}: a file is in the way of this folder") from None


def is_simulation(folder: Path) -> bool:
    try:
        with (folder / MISSION).open(encoding="utf-8", errors="replace") as file:
            return file.read(len(HEADING)) == HEADING
    except (FileNotFoundError, NotADirectoryError):
        return False


def _describe(fleet: FleetTelemetry, folder: Path, sources: Sequence[Keys], shared: bool, settings: Keys) -> Path:
    if not is_simulation(folder):
        for name in (MISSION, XTCE, TRUTH, TELEMETRY):
            if os.path.lexists(folder / name):
                raise UsageError(f"{folder / name}: the simulator did not write this, and will not replace it")
    make_folder(folder)
    (folder / TRUTH).unlink(missing_ok=True)  # or it could pass for this simulation's
    write_atomically(folder / MISSION, mission_text(fleet, sources, shared, settings).encode())
    if "xtce" in sources[0]:
        write_atomically(folder / XTCE, xtce(fleet.types))
    return folder / MISSION


def _file_stem(name: str, index: int) -> str:
    """The name itself where that is safe. No such name has a dot, so the others cannot collide with one."""
    return name if _PLAIN_NAME.fullmatch(name) else f"{index + 1}.{re.sub('[^A-Za-z0-9]', '_', name)}"


def _write_telemetry(path: Path, arrivals: Iterable[Rows], fleet: FleetTelemetry) -> None:
    if path.suffix == ".bin":
        with path.open("wb") as file:
            file.writelines(encode(rows, fleet.types, fleet.start_ns).data for rows in arrivals)
    else:
        from boresight.pipeline.tools.simulator.tables import write_table

        write_table(path, arrivals, fleet.types, fleet.start_ns)
