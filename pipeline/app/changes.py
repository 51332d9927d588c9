"""What a changed mission file means for an output folder that already holds results."""

import structlog

from boresight.pipeline.core.filters import build_timeline
from boresight.pipeline.storage.folder import Folder
from boresight.schemas.mission import Mission, Spacecraft

log = structlog.get_logger()

# The keys of a sensor that decide what number is stored, rather than what the filter makes of it.
_DECODING = {"kind", "packet", "time", "unit", "order", "direction", "valid", "placeholders", "satellite_field"}
_DECODING |= {"euler", "wheel_inertia"}
_DECODING_BY_KIND = {"momentum": _DECODING | {"axes"}, "vector": _DECODING - {"unit"}}


def explain_changes(folder: Folder, mission: Mission) -> None:
    before = folder.mission
    earlier = {craft.name: craft for craft in before.spacecraft}
    pairs = [(earlier[new.name], new) for new in mission.spacecraft if new.name in earlier and earlier[new.name] != new]
    filtered = [
        new.name
        for old, new in pairs
        if build_timeline(before, old).signature != build_timeline(mission, new).signature
    ]
    decoded = [
        new.name
        for old, new in pairs
        if _decoding(old).items() - _decoding(new).items() and _decoding(new).items() - _decoding(old).items()
    ]
    if filtered:
        log.warning(
            f"Filter settings changed for {_listed(filtered)}. They apply from the newest settled time on, where the "
            "filter keeps what it has learnt, and to whatever backfill runs again; stored rows keep the old settings. "
            "To apply them to all stored measurements: "
            f"boresight run {mission.file} --out NEW_FOLDER --reprocess {folder.path}"
        )
    if decoded:
        log.warning(
            f"Decoding settings changed for {_listed(decoded)}. They apply only to data not yet read, since "
            "measurements are stored decoded. To apply them to everything, read files again with a new --out; for "
            f"what live sources delivered, add --reprocess {folder.path}"
        )


def _decoding(craft: Spacecraft) -> dict[str, str]:
    return {
        s.name: f"{s.value_fields} {s.model_dump_json(include=_DECODING_BY_KIND.get(s.kind, _DECODING))}"
        for s in craft.sensors
    }


def _listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
