"""A Yamcs url among the inputs of `init`: its definitions and its newest packets stand in as files."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from boresight.pipeline.stages.ingest.sources.yamcs.archive import newest_packets
from boresight.pipeline.stages.ingest.sources.yamcs.definitions import download
from boresight.pipeline.stages.ingest.sources.yamcs.server import connect
from boresight.pipeline.tools.setup.drafting.document import Table
from boresight.pipeline.tools.setup.drafting.inputs import Inputs, sort_inputs
from boresight.schemas.errors import UsageError
from boresight.schemas.mission.yamcs import YamcsUrl, is_yamcs

_MOST_PACKETS = 20_000


class ServerSample(NamedTuple):
    url: str
    gave_definitions: bool

    def point_at_server(self, source: Table) -> None:
        dropped = ("path", "xtce") if self.gave_definitions else ("path",)
        source.keys = {"url": self.url} | {key: value for key, value in source.keys.items() if key not in dropped}
        source.notes["url"] = ["The packets' definitions come from the server too."] * self.gave_definitions


@contextmanager
def inputs_from(paths: Sequence[str]) -> Iterator[tuple[Inputs, ServerSample | None]]:
    inputs, urls = sort_inputs([path for path in paths if not is_yamcs(path)]), list(filter(is_yamcs, paths))
    if not urls:
        yield inputs, None
        return
    if urls[1:] or inputs.packets:
        raise UsageError("give init one Yamcs url, and no packet files beside it. Add other sources to the draft.")
    try:
        instance = YamcsUrl.parse(urls[0]).instance
    except ValueError as error:
        raise UsageError(str(error)) from None
    sample = ServerSample(urls[0], gave_definitions=not inputs.xtce and not inputs.dictionaries)
    with tempfile.TemporaryDirectory(prefix="boresight-") as folder:
        if sample.gave_definitions:
            inputs.xtce += download(sample.url, Path(folder))
        with connect(sample.url) as server:
            packets = newest_packets(server, _MOST_PACKETS)
        if packets:
            (file := Path(folder, f"{instance}.bin")).write_bytes(b"".join(packets))
            inputs.packets.append(str(file))
        yield inputs, sample
