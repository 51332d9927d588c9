"""`boresight status`."""

import argparse
import json
import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

VERSION = 1
_MOST_ROWS = 40
_ARCSEC = math.pi / 180 / 3600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output folder of a run, going or ended")
    parser.add_argument("--bus", metavar="URL", help="where the folder's Kafka is reached from here, if that differs")
    parser.add_argument("--all", action="store_true", help=f"list every spacecraft, not the worst {_MOST_ROWS}")
    parser.add_argument("--json", action="store_true", help="print all of it as one JSON object")


def main(args: argparse.Namespace) -> None:
    status = _read_status(args.folder, args.bus)
    print(json.dumps(status) if args.json else _describe(status, None if args.all else _MOST_ROWS, time.time()))


def _read_status(path: Path, bus_url: str | None) -> dict[str, Any]:
    from boresight.pipeline.bus import open_bus
    from boresight.pipeline.runtime.progress import read_progress
    from boresight.pipeline.stages.monitor.summary import SUMMARY, read_fleet
    from boresight.pipeline.storage.folder import Folder
    from boresight.schemas.time import utc_text

    folder = Folder(path)
    mission, bus_url = folder.mission, bus_url or folder.bus_url
    with closing(open_bus(bus_url, path, create=False)) as bus:
        folder.check_bus(bus)
        progress = read_progress(bus, mission.is_live)
        heard = {row["spacecraft"]: row for row in read_fleet(bus).to_pylist()}
    unheard: dict[str, Any] = dict.fromkeys(SUMMARY.names) | {"health": "initializing", "alarms": [], "sensors": []}
    fleet = [heard.get(craft.name) or unheard | {"spacecraft": craft.name} for craft in mission.spacecraft]
    stages = {
        name: {
            "lag_messages": group.lag.total(),
            "lag_bytes": group.lag_bytes.total(),
            "updated_at": group.updated_at or None,
            "finished": group.finished,
            "totals": dict(group.totals),
        }
        for name, group in progress.groups.items()
    }
    rows = [row | {"time": None if row["tai_ns"] is None else utc_text(row["tai_ns"])} for row in fleet]
    return {"version": VERSION, "bus": bus_url or "embedded", "stages": stages, "spacecraft": rows}


def _describe(status: dict[str, Any], most_rows: int | None, now: float) -> str:
    from boresight.estimators import HEALTH_BY_CONCERN

    counts = Counter(status["stages"]["ingest"]["totals"])
    packets = ", ".join(f"{counts[name]:,} {name}" for name in ("received", "decoded", "ignored", "rejected"))
    stages = [(name, _lag(stage), _ago(stage["updated_at"], now)) for name, stage in status["stages"].items()]
    fleet = sorted(status["spacecraft"], key=lambda row: (-HEALTH_BY_CONCERN.index(row["health"]), -len(row["alarms"])))
    healths = ", ".join(f"{count:,} {health}" for health, count in Counter(row["health"] for row in fleet).items())
    headings = ("SPACECRAFT", "HEALTH", "NEWEST ESTIMATE", "HEARD", "SIGMA (arcsec)", "NIS", "ALARMS")
    lines = [
        f"Bus: {status['bus']}",
        f"Packets or rows: {packets}",
        "",
        *_table(("STAGE", "LAG", "LAST COMMIT"), stages),
        "",
        f"{len(fleet):,} spacecraft: {healths}",
        *_table(headings, [_spacecraft_cells(row, now) for row in fleet[:most_rows]]),
    ]
    if most_rows and len(fleet) > most_rows:
        lines.append(f"... and {len(fleet) - most_rows:,} more, none of them worse. --all lists them.")
    return "\n".join(lines)


def _lag(stage: dict[str, Any]) -> str:
    if stage["lag_messages"]:
        return (
            f"{stage['lag_messages']:,} message{'s' * (stage['lag_messages'] > 1)}, {stage['lag_bytes'] / 1e6:,.2f} MB"
        )
    return "finished" if stage["finished"] else "none"


def _spacecraft_cells(row: dict[str, Any], now: float) -> tuple[str, ...]:
    alarms = (alarm["test"] + (f" ({alarm['sensor']})" if alarm["sensor"] else "") for alarm in row["alarms"])
    return (
        row["spacecraft"],
        row["health"],
        f"{row['time'][:19]}Z" if row["time"] else "-",
        _ago(row["heard_at"], now),
        "-" if row["sigma"] is None else f"{row['sigma'] / _ARCSEC:,.1f}",
        "-" if row["nis"] is None else f"{row['nis']:.2f}",
        ", ".join(alarms),
    )


def _ago(then: float | None, now: float) -> str:
    if then is None:
        return "never"
    seconds = max(0.0, now - then)
    unit, size = next((u for u in (("d", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * u[1]), ("s", 1))
    return f"{seconds / size:.0f} {unit} ago"


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (headings, *rows)]
