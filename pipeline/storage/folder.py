"""An output folder's own records: which bus and mission made it, and its totals."""

import hashlib
import json
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from boresight.pipeline.core.files import locked, write_atomically
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.records import check_version

if TYPE_CHECKING:
    from boresight.pipeline.bus.interface import Bus
    from boresight.schemas.mission import Mission

VERSION = 1
MANIFEST, TOTALS, _ORBITS = "boresight.json", "totals.json", "orbits"
_ARCHIVE_KEY = "archive"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        if not (path / MANIFEST).exists():
            raise UsageError(
                f"{path}: not an output folder of boresight run" if path.exists() else f"{path}: no such folder"
            )
        self._manifest = _read(path / MANIFEST)

    @property
    def bus_url(self) -> str | None:
        return self._manifest["bus"]

    @property
    def mission(self) -> "Mission":
        from boresight.schemas.mission import Mission

        stored = self._manifest["mission"]
        orbits = self.path.absolute() / _ORBITS
        fleet = [
            craft | {"tle": craft["tle"] and str(orbits / Path(craft["tle"]).name)} for craft in stored["spacecraft"]
        ]
        return Mission.model_validate(stored | {"spacecraft": fleet})

    def with_own_orbits(self, mission: "Mission") -> "Mission":
        """The mission that claimed this folder, reading the folder's copies of its TLE files, which never change."""
        if not any(craft.tle for craft in mission.spacecraft):
            return mission
        copies = (
            craft.model_copy(update={"tle": own.tle})
            for craft, own in zip(mission.spacecraft, self.mission.spacecraft, strict=True)
        )
        return mission.with_spacecraft(tuple(copies))

    @property
    def totals(self) -> dict[str, int]:
        return _read(self.path / TOTALS)["totals"] if (self.path / TOTALS).exists() else {}

    def store_totals(self, totals: dict[str, int]) -> None:
        if totals != self.totals:
            write_atomically(self.path / TOTALS, json.dumps({"version": VERSION, "totals": totals}).encode())

    def check_bus(self, bus: "Bus") -> None:
        if self._manifest["bus_identity"] != bus.identity:
            raise UsageError(
                f"{self.path}: made with {self.bus_url or 'the embedded bus'}, whose data this bus does not hold. "
                f"Use that bus, or a new --out with --reprocess {self.path}."
            )

    @classmethod
    def claim(cls, path: Path, mission: "Mission", bus: "Bus", bus_url: str | None, archives: bool) -> "Folder":
        """Make or update the records for a run. They keep each TLE file too, so that the folder stands alone."""
        with locked(path / ".lock"):
            identity = uuid.uuid4().hex
            if (path / MANIFEST).exists():
                before = cls(path)
                before.check_bus(bus)
                identity = before._manifest["identity"]
            # A second folder would get only some partitions, or only the rows from now on, and look whole.
            if archives and bus.board().get(_ARCHIVE_KEY, identity.encode()) != identity.encode():
                raise UsageError(
                    f"{path}: this bus is archived to another folder. Give every archive worker that folder, "
                    "or use a new topic prefix."
                )
            stored = json.loads(mission.to_json())
            copies = {tle: _keep_orbit(path, Path(tle)) for tle in {craft.tle for craft in mission.spacecraft} if tle}
            for craft in stored["spacecraft"]:
                craft["tle"] = copies.get(craft["tle"])
            manifest = {"version": VERSION, "identity": identity, "bus": bus_url, "bus_identity": bus.identity}
            write_atomically(path / MANIFEST, json.dumps(manifest | {"mission": stored}).encode())
            if archives:
                bus.post(_ARCHIVE_KEY, identity.encode())
        return cls(path)


def _keep_orbit(folder: Path, tle: Path) -> str:
    text = tle.read_bytes()
    copy = folder / _ORBITS / f"{hashlib.sha256(text).hexdigest()[:16]}.tle"
    if not copy.exists():
        copy.parent.mkdir(exist_ok=True)
        write_atomically(copy, text)
    return copy.name


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        check_version(content["version"], VERSION, str(path))
    except (ValueError, KeyError, TypeError):
        raise BoresightError(f"{path}: the file is damaged") from None
    return content
