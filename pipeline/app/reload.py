"""When a run takes up another mission: on request, which is SIGHUP, and by itself when a TLE file changes.

This decides what to run, and touches no worker. Nothing is stopped for a file that can be seen to be wrong.
"""

import os
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import structlog

from boresight.pipeline.core.filters import build_filter, forget_filters
from boresight.pipeline.runtime.run_state import RunState
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Mission, Spacecraft, load_mission

log = structlog.get_logger()
# A reload pauses every stage for a time that grows with the fleet, so a large fleet's new TLEs are gathered.
_LOOK_EVERY_S, _LOOK_S_PER_FILE = 2.0, 0.1

Stamps = dict[str, tuple[int, int, int] | None]


class Reload(NamedTuple):
    mission: Mission
    written: Mission  # as its file has it: the other may keep an old TLE in place of a wrong one
    settle: bool  # something is retired, so what it sent must be seen through under the old mission


class Reloader:
    def __init__(
        self, state: RunState, written: Mission, asked: threading.Event, prepare: Callable[[Mission], Mission]
    ) -> None:
        """`prepare` checks a mission that was read, and gives the one to run."""
        self._state, self._written, self._asked, self._prepare = state, written, asked, prepare
        self._read = self._seen = _stamps(written)
        self._look_at = 0.0
        self._mission_refused = self._tle_refused = False

    def poll(self) -> Reload | None:
        """What to change to now, if anything."""
        try:
            if self._asked.is_set():
                self._asked.clear()
                forget_filters()
                self._mission_refused = True  # until it is known to run
                written = load_mission(self._written.file)
                stamps, mission = _stamps(written), self._prepare(written)
                self._read, self._seen, self._tle_refused = stamps, stamps, False
            elif self._has_new_tle():
                forget_filters()
                written, self._tle_refused = self._written, False
                fleet = tuple(map(self._with_usable_tle, written.spacecraft, self._state.mission.spacecraft))
                mission = self._prepare(written.with_spacecraft(fleet))
            else:
                return None
        except Exception as error:  # whatever a file can set off, the run goes on
            self.refuse(error)
            return None
        return Reload(mission, written, settle=bool(_parts(self._state.mission) - _parts(mission)))

    def accept(self, reload: Reload) -> None:
        self._mission_refused &= reload.written is self._written
        before, now = ({craft.name for craft in each.spacecraft} for each in (self._written, reload.written))
        self._written = reload.written
        self._state.reloads += 1
        self._state.is_current = not (self._mission_refused or self._tle_refused)
        log.info("reloaded", spacecraft=len(now), added=len(now - before), retired=len(before - now))

    def refuse(self, error: Exception) -> None:
        self._state.refused_reloads += 1
        self._state.is_current = False
        is_foreseen = isinstance(error, BoresightError | OSError)
        log.error(f"reload refused, and the run goes on as it was: {error}", exc_info=None if is_foreseen else error)

    def _has_new_tle(self) -> bool:
        """Only once the files have stood still from one look to the next, so that none is read half written."""
        if not self._read or not self._state.mission.is_live or time.monotonic() < self._look_at:
            return False
        self._look_at = time.monotonic() + max(_LOOK_EVERY_S, _LOOK_S_PER_FILE * len(self._read))
        before, self._seen = self._seen, _stamps(self._written)
        if self._seen != before or self._seen == self._read:
            return False
        self._read = self._seen
        return True

    def _with_usable_tle(self, craft: Spacecraft, running: Spacecraft) -> Spacecraft:
        """One spacecraft's wrong TLE must not keep the others from their new ones."""
        try:
            build_filter(self._written, craft)
        except UsageError as error:
            self._tle_refused = True
            self.refuse(error)
            return craft.model_copy(update={"tle": running.tle})
        return craft


def _stamps(mission: Mission) -> Stamps:
    stamps: Stamps = dict.fromkeys(craft.tle for craft in mission.spacecraft if craft.tle)
    for path in stamps:
        try:
            status = os.stat(path)
        except OSError:
            continue
        stamps[path] = status.st_ino, status.st_ctime_ns, status.st_size
    return stamps


def _parts(mission: Mission) -> set[tuple[str, str, str]]:
    """Whatever may have data on its way: each spacecraft's sensors and live sources."""
    fleet = mission.spacecraft
    sensors = {(craft.name, "sensor", sensor.name) for craft in fleet for sensor in craft.sensors}
    return sensors | {(craft.name, "source", s.location) for craft in fleet for s in craft.sources if s.is_live}
