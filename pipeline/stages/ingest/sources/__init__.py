"""Where data comes from. A new kind of source is one file with a Reader, and one line in this table."""

from importlib import import_module
from typing import Any

from boresight.pipeline.stages.ingest.chunk import Reader
from boresight.pipeline.stages.ingest.clocks.correlation import CorrelatedReader
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Feed, Mission

# By the scheme of the url; a path has none.
READERS = {
    None: ("files", "FileReader"),
    "udp": ("udp", "UdpReader"),
    "tcp": ("tcp", "TcpReader"),
    "kafka": ("kafka", "KafkaReader"),
    "yamcs": ("yamcs.reader", "YamcsReader"),
}


def open_reader(mission: Mission, feed: Feed, position: dict[str, Any] | None = None) -> Reader:
    """Open a feed where `position` left it. Raises UsageError for a missing file, or an unknown packet or field."""
    url = feed.source.url
    scheme = None if url is None else url.partition("://")[0].lower()
    if scheme not in READERS:
        known = ", ".join(f"{scheme}://" for scheme in READERS if scheme)
        raise UsageError(f'{mission.file}: the url "{url}" must begin with one of {known}')
    module, name = READERS[scheme]
    reader: Any = getattr(import_module(f"{__name__}.{module}"), name)(mission, feed, position)
    if url:  # files see to their own tags, knowing their names
        reader = CorrelatedReader(reader, feed)
    return reader
