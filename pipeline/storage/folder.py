"""An output folder's own records: which bus and mission made it, and its totals."""

import hashlib
import json
import uuid
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import structlog

from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.core.files import locked, write_atomically
from boresight.pipeline.storage.claims import archive_holder, check_holder, take_bus
from boresight.pipeline.storage.documents import read_document, to_document
from boresight.pipeline.storage.layout import JOURNALS
from boresight.pipeline.storage.retention import EXPIRED
from boresight.schemas.errors import UsageError

if TYPE_CHECKING:
    from boresight.pipeline.bus.interface import Bus
    from boresight.schemas.mission import Mission

log = structlog.get_logger()
MANIFEST, MANIFEST_COPY, TOTALS, ORBITS = "boresight.json", ".boresight.json", "totals.json", "orbits"
DEFINITIONS = "yamcs"  # of packets, as each Yamcs last gave them
_EXPIRED = EXPIRED + "estimates"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = _read_manifest(path)

    @classmethod
    def find(cls, path: Path) -> "Folder | None":
        """None if it has never been run, or if damage has taken its records, which the next claim writes again."""
        with suppress(Damaged):
            return cls(path) if (path / MANIFEST).exists() or (path / MANIFEST_COPY).exists() else None
        return None

    @property
    def bus_url(self) -> str | None:
        return self.manifest["bus"]

    @property
    def mission(self) -> "Mission":
        from boresight.schemas.mission import Mission

        stored = self.manifest["mission"]
        orbits = self.path.absolute() / ORBITS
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
        """Empty while the file is damaged. The counts are on the bus, from where a run writes them again."""
        return self._stored_totals() or {}

    def store_totals(self, totals: dict[str, int]) -> None:
        """The count of estimates is taken from the journals where they are here, since a repair changes it."""
        if "estimates" in totals:
            with suppress(Damaged):
                journals = [read_document(path) for path in (self.path / JOURNALS).glob("products-*.json")]
                rows = sum((Counter(journal["rows"]) for journal in journals), Counter[str]())
                totals = totals | ({"estimates": rows["estimates"]} if journals else {})
                if expired := max(rows[_EXPIRED], self.totals.get(_EXPIRED, 0)):
                    totals[_EXPIRED] = expired
        if totals != self._stored_totals():
            write_atomically(self.path / TOTALS, to_document({"totals": totals}))

    def check_bus(self, bus: "Bus") -> None:
        count = self.manifest.get("partition_count", bus.partition_count)
        if (self.manifest["bus_identity"], count) != (bus.identity, bus.partition_count):
            raise UsageError(
                f"{self.path}: made with {self.bus_url or 'the embedded bus'}, whose data this bus does not hold. "
                f"Use that bus, or a new --out with --reprocess {self.path}."
            )

    @classmethod
    def claim(cls, path: Path, mission: "Mission", bus: "Bus", bus_url: str | None, archives: bool) -> "Folder":
        """Make or update the records for a run. They keep each TLE file too, so that the folder stands alone."""
        with locked(path / ".lock"):
            if before := cls.find(path):
                before.check_bus(bus)
                before._stored_totals()  # which refuses a later version
                identity = before.manifest["identity"]
            else:
                was_archive = bus_url is None or (path / JOURNALS).exists()
                identity = (was_archive and archive_holder(bus)) or uuid.uuid4().hex
                if (path / MANIFEST).exists():
                    log.warning("the folder's record was damaged, and is written again", path=str(path / MANIFEST))
            if archives:
                check_holder(bus, path, identity)
            stored = json.loads(mission.to_json())
            copies = {tle: _keep_orbit(path, Path(tle)) for tle in {craft.tle for craft in mission.spacecraft} if tle}
            for craft in stored["spacecraft"]:
                craft["tle"] = copies.get(craft["tle"])
            of_bus = {"bus": bus_url, "bus_identity": bus.identity, "partition_count": bus.partition_count}
            write_manifest(path, {"identity": identity, **of_bus, "mission": stored})
            folder = cls(path)
            folder.store_totals(folder.totals)
            if archives:
                take_bus(bus, path, identity)
        return folder

    def _stored_totals(self) -> dict[str, int] | None:
        try:
            return read_document(self.path / TOTALS)["totals"]
        except (FileNotFoundError, Damaged):
            return None


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    data = to_document({key: value for key, value in manifest.items() if key not in ("version", "checksum")})
    for name in (MANIFEST_COPY, MANIFEST):
        write_atomically(folder / name, data)


def orbit_name(text: bytes) -> str:
    return f"{hashlib.sha256(text).hexdigest()[:16]}.tle"


def _keep_orbit(folder: Path, tle: Path) -> str:
    text = tle.read_bytes()
    copy = folder / ORBITS / orbit_name(text)
    if not copy.exists() or copy.read_bytes() != text:
        copy.parent.mkdir(exist_ok=True)
        write_atomically(copy, text)
    return copy.name


def _read_manifest(folder: Path) -> dict[str, Any]:
    damage = None
    for name in (MANIFEST, MANIFEST_COPY):
        try:
            return read_document(folder / name)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except Damaged as error:
            damage = damage or Damaged(error.path, error.cause, " Running the mission again writes it anew.")
    raise damage or UsageError(
        f"{folder}: not an output folder of boresight run" if folder.exists() else f"{folder}: no such folder"
    )
