"""Puts a run together: the folder, the bus, a worker for each group, and the server."""

import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

import structlog
from numba.core import event

from boresight.pipeline.app.changes import explain_changes
from boresight.pipeline.app.interpreter import Trimmer
from boresight.pipeline.app.orbit_copies import prune_orbit_copies
from boresight.pipeline.app.pipeline import Pipeline
from boresight.pipeline.app.progress_bar import progress_bar
from boresight.pipeline.app.reload import Reloader
from boresight.pipeline.app.round_pool import InRounds
from boresight.pipeline.app.sensor_warnings import SensorWarnings
from boresight.pipeline.app.spares import Spares
from boresight.pipeline.app.stage_makers import stage_makers
from boresight.pipeline.app.teams import make_teams
from boresight.pipeline.bus import open_bus
from boresight.pipeline.bus.interface import GROUPS, BusUnavailable
from boresight.pipeline.core import leap_seconds
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.progress import SCAN_KEY, Progress, read_progress
from boresight.pipeline.runtime.run_state import RunState
from boresight.pipeline.stages.archive.moments import check_moments
from boresight.pipeline.stages.ingest.inputs import OpenReader, check_finite_sources
from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder
from boresight.pipeline.stages.ingest.reprocess import Reprocessing
from boresight.pipeline.stages.ingest.sources import open_reader
from boresight.pipeline.stages.ingest.sources.ports import Ports
from boresight.pipeline.stages.ingest.sources.yamcs.definitions import with_definitions
from boresight.pipeline.stages.ingest.status import raise_for_unread_sources
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.folder import Folder
from boresight.pipeline.tools.daily.background import delivering
from boresight.pipeline.tools.daily.checks import check_definitive
from boresight.pipeline.tools.daily.schedule import deliver
from boresight.pipeline.tools.upkeep.scrubber import scrubbing
from boresight.pipeline.tools.yamcs.publisher import Publishers, check_outputs
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Mission

log = structlog.get_logger()
_STORE_TOTALS_EVERY_S = 10.0


def run(
    mission: Mission,
    out: Path,
    *,
    bus_url: str | None = None,
    stages: Sequence[str] | None = None,
    listen: str | None = None,
    reprocess: Path | None = None,
    stop: threading.Event | None = None,
    reload: threading.Event | None = None,
    spares: Spares | None = None,
) -> dict[str, int]:
    """Run until finite sources are drained and settled, or until `stop` is set. Returns the folder's totals.

    Each time that `reload` is set, the mission's file is read again. `spares` may have been started for the mission.
    """
    groups = [group for group in GROUPS if not stages or group.partition(".")[0] in stages]
    reader: OpenReader = open_reader
    written, mission = mission, with_definitions(mission, out, reprocess) if "ingest" in groups else mission
    if old := reprocess and Reprocessing(_archive_to_reprocess(reprocess, out), mission):
        mission, reader = old.mission, old.open_reader
    ports, scan, ingests = Ports(reader), uuid.uuid4().hex, "ingest" in groups
    archives = not stages or "archive" in stages

    def checked(mission: Mission) -> Mission:
        if reprocess:
            raise UsageError("a run with --reprocess keeps to one mission")
        mission = with_definitions(mission, out) if ingests else mission
        _check_before_starting(mission, out, reader if ingests else None)
        return mission

    def claim(mission: Mission) -> Mission:
        if before := Folder.find(out):
            explain_changes(before, mission)
        earlier = [before.mission] if before else []
        claimed = Folder.claim(out, mission, bus, bus_url, archives).with_own_orbits(mission)
        prune_orbit_copies(out, claimed, *earlier)
        return claimed

    with ExitStack() as stack:
        stack.enter_context(event.install_listener("numba:run_pass", _CompileNotice()))
        stack.callback(ports.release)
        spares = stack.enter_context(closing(spares or Spares()))
        if old and ingests:
            stack.enter_context(old)
        if ingests:  # on Kafka, only the worker that is given a source may listen for it
            (ports.prepare if bus_url else ports.listen)(mission)
        state = RunState(mission, stop or threading.Event())
        reloader = Reloader(state, mission if old else written, reload or threading.Event(), checked)
        _check_before_starting(mission, out, reader if ingests else None)
        bus = stack.enter_context(closing(open_bus(bus_url, out, mission.backfill, has_all_stages=not stages)))
        idle_gate = IdleGate()
        makers_for = partial(stage_makers, bus=bus, out=out, reader=ports, idle_gate=idle_gate)
        teams = stack.enter_context(make_teams(bus, groups, makers_for(mission), mission, out))
        workers = [worker for team in teams for worker in team]
        out.mkdir(parents=True, exist_ok=True)
        state.mission = claim(mission)
        folder = Folder(out)
        if archives or bus_url is None:
            check_moments(out, bus)
        if ingests:
            bus.post(SCAN_KEY, scan.encode())
        monitor = next((worker for worker in workers if worker.group == "monitor" and not old), None)
        publishers = stack.enter_context(closing(Publishers(bus, out, monitor, is_shared=bool(bus_url))))
        publishers.follow(state.mission)
        if listen:
            from boresight.pipeline.web.server import serve

            stack.enter_context(serve(listen, state, bus, workers, out, idle_gate))
        log.info("running", spacecraft=len(mission.spacecraft), out=str(out), bus=bus_url or "embedded")
        if time.time() > leap_seconds.table_expiry():
            log.warning(f"The table of leap seconds has expired, so UTC may be a second off. {leap_seconds.ADVICE}")
        show = stack.enter_context(progress_bar(mission.is_live))
        stored_at, sensor_warnings = time.monotonic(), SensorWarnings(bus) if "reorder" in groups else None
        trimmer = Trimmer()

        def watch(progress: Progress) -> None:
            nonlocal stored_at
            show(progress)
            publishers.follow(state.mission)
            if sensor_warnings and state.mission.is_live:
                sensor_warnings.look_if_due()
            if time.monotonic() > stored_at + _STORE_TOTALS_EVERY_S and progress.scan is not None:
                stored_at = time.monotonic()
                folder.store_totals(_totals(progress))
                if state.mission.is_live:
                    trimmer.trim_if_due()

        with ExitStack() as background:
            if archives:
                background.enter_context(scrubbing(out, state.stop))
                background.enter_context(delivering(out, state))
            # The server follows the bus, on which rounds leave no message. A child could not read for `reprocess`.
            rounds = None if stages or listen else InRounds(out, None if reprocess else spares)
            Pipeline(state, bus, teams, idle_gate, ports, scan, makers_for, claim, rounds).run(reloader, watch)
        is_whole = not state.mission.is_live and not state.stop.is_set()
        with suppress(BusUnavailable):
            folder.store_totals(_totals(read_progress(bus)))
            if sensor_warnings:
                sensor_warnings.look(is_last=True, is_whole=is_whole)
        if archives and is_whole:
            trimmer.trim_if_due()  # or a day's statistics would come on top of all that the stages have freed
            deliver(out, wait=False, stop=state.stop)
        if ingests and is_whole:
            if old and not stages:
                old.log_differences(out)
            raise_for_unread_sources(bus.board())
        return folder.totals


def why_no_estimate(totals: dict[str, int], out: Path) -> str:
    if totals["decoded"]:
        return f"{totals['decoded']} packets or rows were decoded, but none gave an attitude fix. Try boresight check."
    letters = next(Archive(out).batches("dead_letters"), None)
    example = " The first: {source} at {offset}: {reason}".format(**letters[:1].to_pylist()[0]) if letters else ""
    counts = "of {received} packets or rows, {ignored} were ignored and {rejected} rejected".format(**totals)
    return f"nothing usable in the input: {counts}.{example}"


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: event.Event) -> None:
        if not self.said:
            self.said = True
            log.info("compiling the kernels that this mission uses; this takes up to half a minute, once")

    def on_end(self, _: event.Event) -> None:
        pass


def _archive_to_reprocess(old: Path, out: Path) -> Archive:
    if old.resolve() == out.resolve():
        raise UsageError(f"{out}: --reprocess reads one folder and writes another. Give --out a new one.")
    return Archive(old)


def _check_before_starting(mission: Mission, out: Path, reader: OpenReader | None) -> None:
    """Find what is wrong with the call before anything is written."""
    if out.exists() and not out.is_dir():
        raise UsageError(f"{out}: --out must be a folder")
    for craft in mission.spacecraft:
        build_filter(mission, craft)
    check_definitive(mission)
    check_outputs(mission)
    if reader is None:
        return
    check_finite_sources(mission, reader)
    for feed in mission.feeds:
        # A live source is opened only by the worker that will read it.
        if feed.source.is_live and feed.source.has_packets:
            PacketDecoder(mission, feed)


def _totals(progress: Progress) -> dict[str, int]:
    ingest, reorder = progress.groups["ingest"].totals, progress.groups["reorder"].totals
    archive = progress.groups["archive.products"].totals
    return {
        **{name: ingest[name] for name in ("received", "decoded", "ignored", "rejected")},
        **{name: reorder[name] for name in ("measurements", "duplicates")},
        "estimates": archive["estimates"],
        **{name: reorder[name] for name in ("conflicts", "late", "set_aside")},
    }
