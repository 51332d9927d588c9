"""Packet definitions from a Yamcs's mission database, for the sources that give none of their own."""

import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from urllib.parse import quote

import structlog

from boresight.pipeline.core.files import write_atomically
from boresight.pipeline.stages.ingest.sources.yamcs.server import Access, Server, connect
from boresight.pipeline.storage.folder import DEFINITIONS
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Feed, Mission, Spacecraft, Tap
from boresight.schemas.mission.sources import Source
from boresight.schemas.records import check_version

log = structlog.get_logger()

VERSION = 1
_INDEX = "index.json"
Files = tuple[str, ...]


def download(url: str, folder: Path) -> Files:
    with connect(url) as server:
        _write(folder, _exported(server))
    return _listed(folder)


def warn_if_outdated(source: Source, server: Server) -> None:
    """They are not taken up unasked, since packets from before the change may still be on their way."""
    kept = [Path(file) for file in source.xtce] if isinstance(source.xtce, tuple) else []
    if kept and kept[0].parent.name == _name(source.location):
        with suppress(FileNotFoundError):
            if {file.name: file.read_bytes() for file in kept} != _exported(server):
                log.warning("Yamcs's packet definitions have changed; reload to take them up", source=source.url)


def with_definitions(mission: Mission, out: Path, reprocessed: Path | None = None) -> Mission:
    """The mission with `xtce` files that are kept in `out`. These serve for a start while Yamcs is down."""
    if not any(feed.source.is_defined_by_server for feed in mission.feeds):
        return mission
    files_of = cache(partial(_kept, out=out.absolute(), reprocessed=reprocessed))
    return mission.with_spacecraft(tuple(_defined(craft, files_of) for craft in mission.spacecraft))


@contextmanager
def defined_for_now(feed: Feed) -> Iterator[Feed]:
    """For a command that has no output folder."""
    if not feed.source.is_defined_by_server:
        yield feed
        return
    with tempfile.TemporaryDirectory(prefix="boresight-") as folder:
        files_of = cache(lambda url: download(url, Path(folder, _name(url))))
        taps = ((tap, _defined(tap.spacecraft, files_of)) for tap in feed.taps)
        yield Feed(tuple(Tap(t.index, craft, craft.sources[t.spacecraft.sources.index(t.source)]) for t, craft in taps))


def _exported(server: Server) -> dict[str, bytes]:
    """An XTCE file for each space system at the top, but Yamcs's own."""
    path = "/mdb/{instance}/space-systems"
    systems = (each["qualifiedName"] for each in server.pages(path, "spaceSystems"))
    names = [quote(name[1:], safe="") for name in systems if name.count("/") == 1 and name not in ("/", "/yamcs")]
    if not names:
        raise UsageError(f'{server.url}: its mission database is empty. Give the source an "xtce" file.')
    return {f"{name}.xml": server.call("GET", f"{path}/%2F{name}:exportXTCE").content for name in names}


def _defined(craft: Spacecraft, files_of: Callable[[str], Files]) -> Spacecraft:
    sources = (
        source.model_copy(update={"xtce": files_of(source.location)}) if source.is_defined_by_server else source
        for source in craft.sources
    )
    return craft.model_copy(update={"sources": tuple(sources)})


def _kept(url: str, out: Path, reprocessed: Path | None) -> Files:
    folder = out / DEFINITIONS / _name(url)
    if not reprocessed:
        Access.from_environment(url)
    try:
        return download(url, folder)
    except BoresightError as error:
        for earlier in (folder, *([reprocessed / DEFINITIONS / folder.name] if reprocessed else [])):
            with suppress(FileNotFoundError, ValueError):
                _write(folder, {Path(file).name: Path(file).read_bytes() for file in _listed(earlier)})
                log.warning("using the packet definitions that Yamcs gave last", cause=str(error), kept=str(earlier))
                return _listed(folder)
        raise


def _name(url: str) -> str:
    return sha256(url.encode()).hexdigest()[:16]


def _write(folder: Path, files: dict[str, bytes]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in (files | {_INDEX: json.dumps({"version": VERSION, "files": sorted(files)}).encode()}).items():
        write_atomically(folder / name, data)


def _listed(folder: Path) -> Files:
    index = json.loads((folder / _INDEX).read_bytes())
    check_version(index["version"], VERSION, str(folder / _INDEX))
    return tuple(str(folder / name) for name in index["files"])
