"""A day's definitive file, and the record beside it of what made it."""

import datetime
import glob
import hashlib
import importlib.metadata
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog

from boresight.pipeline.core.files import write_atomically
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.daily.days import RUN_OUT_NS, Day
from boresight.pipeline.tools.daily.fingerprint import differ, fingerprint
from boresight.pipeline.tools.daily.ledger import Entry
from boresight.pipeline.tools.export.formats import NoRows, Options, filled, write_file
from boresight.pipeline.tools.export.results import select
from boresight.pipeline.tools.export.views import described
from boresight.schemas import records
from boresight.schemas.mission.delivery import Definitive

log = structlog.get_logger()
RECORD_VERSION = 1


class DataChanged(Exception):
    """While the file was being made, so its record would not be true."""


def options_of(table: Definitive) -> Options:
    given = table.model_dump(include={"frame", "object_id", "originator", "rates", "naif_id"})
    return Options(version=table.aem_version, with_hindsight=True, **given)


def issue(archive: Archive, table: Definitive, name: str, day: Day, last: Entry) -> Entry:
    """Write the day's next version, unless the `last` was made from the same data. Gives the ledger's new entry."""
    pattern = str(archive.path / filled(table.to, name=name, date=day.date))
    version, made_from = _newest(pattern, last)
    if made_from and not differ(made_from, fingerprint(archive, name, day, made_from["last_tai_ns"])):
        return {"version": version, "data": made_from}
    data, path = fingerprint(archive, name, day, day.end_ns + RUN_OUT_NS), Path(filled(pattern, version=version + 1))
    settings = _settings(archive, table, name)
    record = {
        "format": RECORD_VERSION,
        "spacecraft": name,
        "date": day.date,
        "version": version + 1,
        "created": f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%SZ}",
        "release": importlib.metadata.version("boresight"),
        "settings_sha256": hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest(),
        "data": data,
    }

    def check_data() -> None:
        if fingerprint(archive, name, day, data["last_tai_ns"]) != data:
            raise DataChanged

    choices = table.model_dump(include={"step", "max_gap", "skip", "relative_to", "instrument"})
    chosen = select(archive, table.product, name, start=day.start_ns, end=day.end_ns, **choices)
    try:
        if not data["day"]["samples"]:
            raise NoRows("its measurements are not in the archive")
        rows = write_file(path, chosen, options_of(table)._replace(comments=_comments(record)), check_data)
    except NoRows as error:
        outcome = f"version {version} is out of date, and has no successor" if version else "no definitive file"
        log.warning(f"{outcome}: {error}", spacecraft=name, date=day.date)
        return {"version": version, "data": data}
    with path.open("rb") as file:
        record |= {"rows": rows, "sha256": hashlib.file_digest(file, "sha256").hexdigest(), "settings": settings}
    write_atomically(_record_path(path), json.dumps(record, indent=1).encode() + b"\n")
    log.info("definitive file written", file=str(path), rows=rows)
    return {"version": version + 1, "data": data}


def _record_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _newest(pattern: str, last: Entry) -> tuple[int, Entry | None]:
    """The highest version, and the data that made it. Files may have been taken away, and the ledger may be lost."""
    parts = pattern.split("{version}")
    numbered = re.compile(r"(\d+)".join(map(re.escape, parts)))
    found = filter(None, map(numbered.fullmatch, glob.glob("*".join(map(glob.escape, parts)))))
    version = max((int(match[1]) for match in found), default=0)
    if version <= last.get("version", 0):
        return last.get("version", 0), last.get("data")
    path = _record_path(Path(filled(pattern, version=version)))
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        record = json.loads(path.read_bytes())
        records.check_version(record["format"], RECORD_VERSION, str(path))
        return version, record["data"]
    return version, None


def _settings(archive: Archive, table: Definitive, name: str) -> dict[str, Any]:
    """The folder's copy of an orbit file is named for its content."""
    craft = described(archive, name)
    own = craft.model_dump(mode="json", by_alias=True) | {"tle": craft.tle and Path(craft.tle).name}
    return {"spacecraft": own, "definitive": table.model_dump(mode="json")}


def _comments(record: dict[str, Any]) -> tuple[str, ...]:
    data = record["data"]
    return (
        "Definitive attitude of {spacecraft} for {date}, version {version}".format_map(record),
        "Made by Boresight {release} with the settings of SHA-256 {settings_sha256}".format_map(record),
        *(
            f"From {data[key]['samples']} measurements {when}, with digest {data[key]['digest']}"
            for key, when in (("before", "before the day"), ("day", "on the day"), ("after", "after the day"))
        ),
    )
