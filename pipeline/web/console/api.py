"""The console's JSON routes. However many people look, each answer is worked out only so often."""

import json
import math
import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import pyarrow as pa

from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.web.console.fleet import NIS_STEP_S, FleetOverview, states
from boresight.pipeline.web.console.recent import Recent
from boresight.pipeline.web.console.window import Window
from boresight.pipeline.web.routes import Request, Response
from boresight.schemas.mission import Mission
from boresight.schemas.mission.model import Spacecraft
from boresight.schemas.time import SECOND, tai_from_unix

PREFIX = "/api/v1/"
DEFAULT_SPAN_S, LONGEST_SPAN_S = 600.0, 7 * 86_400.0
_LATEST_END_S = 4_102_444_800  # the year 2100
_AHEAD_NS = 2 * SECOND  # the monitor's summary is about this far behind the newest estimate

T = TypeVar("T")


class _Refused(Exception):
    def __init__(self, status: int, reason: str) -> None:
        self.response = _json({"error": reason})._replace(status=status)


class _Kept(Generic[T]):
    """Makes one answer at a time. Each stands for a while, and for longer if it was costly."""

    _MOST, _REST_FACTOR = 16, 10

    def __init__(self, seconds: float) -> None:
        self._seconds, self._lock = seconds, threading.Lock()
        self._answers: dict[Hashable, tuple[float, T]] = {}

    def get(self, make: Callable[[], T], key: Hashable = None) -> T:
        with self._lock:
            now, cpu = time.monotonic(), time.thread_time()
            self._answers = {k: kept for k, kept in list(self._answers.items())[-self._MOST :] if kept[0] > now}
            if key not in self._answers:
                answer = make()
                self._answers[key] = now + max(self._seconds, self._REST_FACTOR * (time.thread_time() - cpu)), answer
            return self._answers[key][1]


class Api:
    def __init__(self, mission: Mission, archive: Archive, fleet: FleetOverview, recent: Recent) -> None:
        self._spacecraft = {craft.name: craft for craft in mission.spacecraft}
        self._archive, self._fleet, self._recent = archive, fleet, recent
        self._rows = _Kept[pa.Table](0.5)
        self._fleets = _Kept[Response](0.9)
        self._sparklines = _Kept[Response](NIS_STEP_S / 2)
        self._histories = _Kept[Response](0.9)

    def __call__(self, request: Request) -> Response | None:
        try:
            match request.path.removeprefix(PREFIX):
                case "fleet":
                    self._recent.watch_fleet()
                    return self._fleets.get(
                        lambda: _json({**self._fleet.status(), "spacecraft": states(self._table())})
                    )
                case "nis":
                    return self._sparklines.get(lambda: _json(self._fleet.nis()))
                case "spacecraft":
                    return self._state(self._named(request))
                case "history":
                    span = _number(request, "span", 0.001, LONGEST_SPAN_S) or DEFAULT_SPAN_S
                    craft, end = self._named(request), _number(request, "end", -_LATEST_END_S, _LATEST_END_S)
                    return self._histories.get(lambda: self._history(craft, span, end), (craft.name, span, end))
        except _Refused as refusal:
            return refusal.response
        return None

    def _state(self, craft: Spacecraft) -> Response:
        [state] = states(self._row(craft))
        return _json({**self._fleet.status(), **state, "attitude": self._recent.watch(craft.name).newest})

    def _history(self, craft: Spacecraft, span: float, end: float | None) -> Response:
        watched = self._recent.watch(craft.name)
        if end is None and (newest_ns := self._row(craft)["tai_ns"][0].as_py()) is not None:
            end_ns = newest_ns + _AHEAD_NS
            start_ns = newest_ns - round(span * SECOND)
        else:
            end_ns = int(tai_from_unix(round((time.time() if end is None else end) * SECOND)))
            start_ns = end_ns - round(span * SECOND)
        return _json(Window(self._archive, craft, watched, start_ns, end_ns).to_json())

    def _table(self) -> pa.Table:
        return self._rows.get(self._fleet.table)

    def _row(self, craft: Spacecraft) -> pa.Table:
        rows = self._table()
        return rows.slice(rows["spacecraft"].index(craft.name).as_py(), 1)

    def _named(self, request: Request) -> Spacecraft:
        if "name" not in request.query:
            raise _Refused(400, 'give the spacecraft as "name"')
        if (name := request.query["name"]) not in self._spacecraft:
            raise _Refused(404, f'no spacecraft is named "{name}"')
        return self._spacecraft[name]


def _number(request: Request, key: str, least: float, most: float) -> float | None:
    if key not in request.query:
        return None
    try:
        value = float(request.query[key])
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise _Refused(400, f'"{key}" must be a number of seconds from {least} to {most:.0f}')
    return value


def _json(content: dict[str, Any]) -> Response:
    return Response(json.dumps(content, separators=(",", ":"), allow_nan=False).encode(), "application/json")
