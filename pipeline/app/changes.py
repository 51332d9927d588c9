"""What a changed mission file means for an output folder that already holds results."""

import os

import structlog

from boresight.pipeline.core.filters import build_filter, dated_settings, first_difference
from boresight.pipeline.storage.folder import Folder
from boresight.schemas.mission import Mission, Spacecraft
from boresight.schemas.time import EARLIEST, utc_text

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
        new.name for old, new in pairs if build_filter(before, old).signature != build_filter(mission, new).signature
    ]
    starts = {new.name: first_difference(dated_settings(old), dated_settings(new)) for old, new in pairs}
    dated = {name: start for name, start in starts.items() if start is not None}
    reprocess = f"boresight run {mission.file} --out NEW_FOLDER --reprocess {folder.path}"
    decoded = {new.name: start for old, new in pairs if (start := _decoded_otherwise_from(old, new)) is not None}
    if filtered:
        log.warning(
            f"Filter settings changed for {listed(filtered)}. They apply from the newest settled time on, where the "
            "filter keeps what it has learnt, and to whatever backfill runs again; stored rows keep the old settings. "
            f"To apply them to all stored measurements: {reprocess}"
        )
    if dated:
        log.warning(
            f"Dated settings changed for {listed(list(dated))} from {utc_text(min(dated.values()))}. Stored rows from "
            f"then on are made again, as far back as backfill reaches. For any that are older: {reprocess}"
        )
    if decoded:
        since = f" from {utc_text(first)}" if (first := min(decoded.values())) > EARLIEST else ""
        log.warning(
            f"Decoding settings changed for {listed(list(decoded))}{since}. They apply only to data not yet read, "
            "since measurements are stored decoded. To apply them to everything, read files again with a new --out; "
            f"for what live sources delivered, add --reprocess {folder.path}"
        )


def _decoded_otherwise_from(old: Spacecraft, new: Spacecraft) -> int | None:
    """The first time whose samples the two would store as different numbers."""
    timelines = dict(old.timeline()), dict(new.timeline())
    for start in sorted(timelines[0].keys() | timelines[1].keys()):
        old, new = timelines[0].get(start, old), timelines[1].get(start, new)
        before, after = _decoding(old), _decoding(new)
        if any(before[key] != after[key] for key in before.keys() & after.keys()):
            return start
    return None


def _decoding(craft: Spacecraft) -> dict[tuple[str, str], object]:
    found: dict[tuple[str, str], object] = {
        ("sensor", s.name): (s.value_fields, s.model_dump_json(include=_DECODING_BY_KIND.get(s.kind, _DECODING)))
        for s in craft.sensors
    }
    for source in craft.sources:
        fields = [packet.model_dump_json(exclude={"dictionary"}) for packet in source.packets]
        files = (source.xtce,) if isinstance(source.xtce, str) else source.xtce or ()
        found["source", source.location] = list(map(os.path.basename, files)), fields
    return found


def listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
