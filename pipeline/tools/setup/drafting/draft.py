"""From a user's files to the text of a mission file."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from boresight.pipeline.core.listing import find_files
from boresight.pipeline.formats.packets.layout import Definitions
from boresight.pipeline.formats.tables.preview import preview
from boresight.pipeline.formats.xtce import load_xtce
from boresight.pipeline.tools.setup.drafting.document import BLANK, Open, Table, comments
from boresight.pipeline.tools.setup.drafting.fields import Column
from boresight.pipeline.tools.setup.drafting.forms import GUESS
from boresight.pipeline.tools.setup.drafting.inputs import Inputs
from boresight.pipeline.tools.setup.drafting.packets import dictionary_packets, packet_columns, packet_sensors
from boresight.pipeline.tools.setup.drafting.recording import Recording
from boresight.pipeline.tools.setup.drafting.sensors import draft_sensors
from boresight.pipeline.tools.setup.drafting.settle import settle
from boresight.pipeline.tools.setup.drafting.tables import table_kinds
from boresight.pipeline.tools.setup.drafting.yamcs import ServerSample, inputs_from
from boresight.pipeline.tools.setup.wording import listed, plain
from boresight.schemas.mission.spelling import toml

_MOST_LEFT_OUT, _MOST_LISTED = 8, 24
_FRAMES = 'If they are transfer frames, add such as frames = { kind = "tm", length = 1115 }: see docs/packets.md.'
_TABLE_KEYS = {
    "columns": "The file has no header, so these name its columns.",
    "date_order": 'CHOOSE: "dmy" if the day comes first, "mdy" if the month.',
    "sheet": "The fullest of the workbook's sheets.",
    "value_column": "The table has a row for each parameter.",
}
_FOUND = {
    "frames": "From the data: the packets come in transfer frames.",
    "prefix": "From the data: the bytes that a recorder puts before each packet or frame.",
}


class Draft(NamedTuple):
    text: str
    open_keys: list[str]  # in words
    has_attitude: bool  # whether a sensor of attitude was found


def draft_mission(paths: Sequence[str], target: str) -> Draft:
    """Paths are written relative to `target`, where the draft is to stand."""
    with inputs_from(paths) as (inputs, server):
        return _draft(inputs, server, paths[0], target)


def _draft(inputs: Inputs, server: ServerSample | None, first_path: str, target: str) -> Draft:
    drafter = _Drafter(target)
    name = re.sub(r"[^\w.-]+", "_", Path([*inputs.tables, *inputs.aem, *inputs.packets, first_path][0]).stem)
    craft = Table("spacecraft", {"name": name[:64] or "spacecraft"})
    if inputs.tle:
        craft.set("tle", drafter.relative(inputs.tle[0]))
    if inputs.xtce or inputs.dictionaries:
        drafter.add_defined_packets(inputs)
    elif inputs.packets:
        drafter.add_bare_packets(inputs.packets)
    drafter.add_tables(inputs.tables)
    drafter.add_aems(inputs.aem)
    has_attitude = drafter.choose_sensors(craft)
    settle(craft, drafter.sources, drafter.sensors, target)
    if server:
        server.point_at_server(drafter.sources[0])
    spare = [sensor for sensor in drafter.sensors if sensor.left_out][:_MOST_LEFT_OUT]
    tables = [craft, *drafter.sources, *drafter.layouts, *(s for s in drafter.sensors if not s.left_out), *spare]
    _say_once(tables, "time")
    open_keys = [f'{key} of "{t.keys["name"]}"' if "kind" in t.keys else key for t in tables for key in t.open_keys]
    heading = ["Drafted by boresight init. Sensors' mountings are not known, and are taken to be the body's axes."]
    heading.append(f'Replace each "{BLANK}", then run boresight check.' if open_keys else "Next, run boresight check.")
    parts = [comments(heading), *(table.lines() for table in tables)]
    return Draft("\n".join("".join(f"{line}\n" for line in part) for part in parts), open_keys, has_attitude)


def _say_once(tables: Sequence[Table], key: str) -> None:
    said: list[list[str]] = []
    for table in tables:
        if (notes := table.notes.get(key)) in said:
            table.notes[key] = ["As above."]
        elif notes:
            said.append(notes)


def _shared_start(texts: Sequence[str]) -> str:
    return "".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, zip(*texts, strict=False)))


class _Drafter:
    def __init__(self, target: str) -> None:
        self._folder = os.path.dirname(os.path.abspath(target))
        self.sources: list[Table] = []
        self.layouts: list[Table] = []
        self.sensors: list[Table] = []
        self._seen: list[str] = []  # the names of what there is, for a draft that finds no sensor
        self._has_packets = False
        self._alike: list[list[Table]] = []  # the sources of each kind of table

    def relative(self, path: str) -> str:
        is_far = os.path.commonpath([self._folder, os.path.abspath(path)]) == os.sep
        return os.path.abspath(path) if is_far else os.path.relpath(path, self._folder)

    def add_defined_packets(self, inputs: Inputs) -> None:
        recording = Recording(inputs.packets) if inputs.packets else None
        definitions: Definitions
        value: object
        if inputs.xtce:
            definitions = xtce = load_xtce(tuple(inputs.xtce))
            defined, files = xtce.packets(), [self.relative(path) for path in inputs.xtce]
            key, value, notes = "xtce", files if files[1:] else files[0], list[str]()
        else:
            census = recording.census() if recording else Counter()
            tables, definitions, defined = dictionary_packets(inputs.dictionaries, census)
            key, value = "packet", [own | {"dictionary": self.relative(own["dictionary"])} for own in tables]
            notes = ["Where a dictionary gives no APID, it is the one whose packets have its length."]
        packets = list(packet_columns(definitions, defined, recording))
        heard = [name for name, columns in packets if any(column.values is not None for column in columns)]
        notes += [f"No packet of it was found. {_FRAMES}"] if recording and not heard else []
        for source in self._add_packet_sources(inputs.packets, recording):
            source.set(key, value, *notes)
        for name, columns in packets:
            self._seen.append(name)
            for sensor in packet_sensors(definitions, name, columns):
                if heard and name not in heard:
                    sensor.leave_out("This packet is not among the first of the data.")
                self.sensors.append(sensor)

    def add_bare_packets(self, paths: Sequence[str]) -> None:
        recording = Recording(paths[:1])
        self._add_packet_sources(paths[:1], recording)
        counts = recording.census()
        found = [f"  APID {apid}, {size} bytes: {count:,}" for (apid, size), count in counts.most_common(_MOST_LISTED)]
        notes = ["Give init the XTCE file or CSV dictionary too, or else lay the packet out here: see docs/packets.md."]
        notes += ["The commonest packets are:", *found] if found else [f"These are not plain space packets. {_FRAMES}"]
        layout = Table("spacecraft.source.packet", {"name": "ATTITUDE", "apid": Open()}, {"": notes})
        fields = [
            {"name": "SECONDS", "byte": Open(), "type": Open()},
            {"name": "Q", "byte": Open(), "type": Open(), "count": 4},
        ]
        layout.set(
            "fields", fields, 'Bytes count from the start of the header. A type is such as "u32", "i16" or "f32".'
        )
        self.layouts.append(layout)
        columns = [Column("SECONDS"), *(Column(f"Q[{index}]") for index in range(4))]
        self.sensors += draft_sensors(columns, {"packet": "ATTITUDE"})

    def add_tables(self, paths: Sequence[str]) -> None:
        for same, columns, keys, is_split in table_kinds(paths):
            self._seen += [column.name for column in columns]
            sources = self._add_sources(same, as_one=is_split)
            for source in sources:
                for key, value in keys.items():
                    source.set(key, Open("dmy") if value is None else value, _TABLE_KEYS[key])
            self._add_sensors(list(draft_sensors(columns, {"source": ""})), sources)

    def add_aems(self, paths: Sequence[str]) -> None:
        if paths:
            note = f"An AEM states its own order, direction and time. Its frame is {preview(paths[0]).frame}."
            sensor = Table("spacecraft.sensor", {"name": "attitude", "kind": "quaternion", "source": ""}, {"": [note]})
            sensor.set("sigma", "0.01 deg", GUESS)
            self._add_sensors([sensor], self._add_sources(paths))

    def choose_sensors(self, craft: Table) -> bool:
        """Keep one gyro and one quaternion, name all apart, and say whether any sensor gives an attitude."""
        taken: Counter[str] = Counter()
        for sensor in sorted(self.sensors, key=lambda sensor: sensor.left_out):
            name = sensor.keys["name"]
            taken[name] += 1
            if taken[name] > 1:
                sensor.keys["name"] = f"{name}{taken[name]}"
                if not sensor.left_out and sensor.keys["kind"] != "vector":
                    sensor.leave_out("One more of its kind. Use it in place of the first, or with its own mounting.")
            if len(self._alike) == 1:
                sensor.keys.pop("source", None)
        used = [sensor.keys for sensor in self.sensors if not sensor.left_out]
        if "tle" not in craft.keys and any(keys.get("reference") == "magnetic" for keys in used):
            craft.set(
                "tle", Open(), 'CHOOSE the TLE file: the magnetic field needs the orbit. Or add a "position" sensor.'
            )
        has_attitude = any(keys["kind"] in ("quaternion", "vector") for keys in used)
        if not has_attitude:
            self.sensors.insert(0, self._blank_sensor())
        self._name_sources()
        return has_attitude

    def _blank_sensor(self) -> Table:
        columns = [Column(f"q{index}") for index in range(4)]
        sensor = next(draft_sensors(columns, {"packet": Open()} if self._has_packets else {}))
        sensor.keys["name"] = "tracker"
        sensor.set("fields", [Open()] * 4)
        names = [toml(plain(name)) for name in self._seen[:_MOST_LISTED]] + ["more"] * (len(self._seen) > _MOST_LISTED)
        there = f" There is {listed(names)}." if names else ""
        sensor.notes[""] = [f"Nothing here looks like an attitude, so CHOOSE its fields.{there}"]
        return sensor

    def _add_packet_sources(self, paths: Sequence[str], recording: Recording | None) -> list[Table]:
        self._has_packets = True
        sources = self._add_sources(paths)
        for source in sources:
            for key, value in ((recording and recording.keys) or {}).items():
                source.set(key, value, _FOUND[key])
        return sources

    def _add_sensors(self, sensors: list[Table], sources: list[Table]) -> None:
        for sensor in sensors:
            sensor.keys["source"] = sources[0].keys["name"]
        self._alike.append(sources)
        self.sensors += sensors

    def _add_sources(self, paths: Sequence[str], as_one: bool = False) -> list[Table]:
        sources = []
        for path in list(self._patterns(paths, as_one)) or [""]:
            source = Table("spacecraft.source", {"name": f"source{len(self.sources) + 1}"})
            if path:
                source.set("path", path)
            else:
                source.set(
                    "path", Open(), 'CHOOSE the packet files, such as "passes/*.bin". Or write a url for this key.'
                )
            sources.append(source)
            self.sources.append(source)
        return sources

    def _patterns(self, paths: Sequence[str], as_one: bool) -> Iterator[str]:
        """One pattern, where one matches just these files or they must be read `as_one` source."""
        start, end = _shared_start(paths), _shared_start([path[::-1] for path in paths])[::-1]
        is_exact = len(paths) > 1 and (as_one or set(find_files(f"{start}*{end}")) == set(paths))
        yield from map(self.relative, [f"{start}*{end}"] if is_exact else paths)

    def _name_sources(self) -> None:
        """Names are needed only among tables of several kinds. A sensor then reads one source, and each needs one."""
        named = [source for sources in self._alike for source in sources] if len(self._alike) > 1 else []
        used = {sensor.keys.get("source") for sensor in self.sensors if not sensor.left_out}
        for source in self.sources:
            if not any(source is other for other in named):
                del source.keys["name"]
            elif source.keys["name"] not in used and None not in used:
                source.leave_out(
                    "No sensor reads this. If it is more of a source above, widen that one's path with a *."
                )
