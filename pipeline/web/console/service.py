"""What the console serves: a page, the JSON routes behind it, and one thread that keeps them supplied."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import structlog

from boresight.pipeline.bus.interface import Bus, BusUnavailable
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.web.console.api import Api
from boresight.pipeline.web.console.fleet import NIS_STEP_S, FleetOverview
from boresight.pipeline.web.console.page import CONSOLE, FORBIDDEN, assets, shared_script, shared_style
from boresight.pipeline.web.console.recent import Recent
from boresight.pipeline.web.routes import Handler, Request, Response
from boresight.schemas.mission import Mission

_TURN_S = 0.25
_GIVE_WAY_S = 0.15
_POLICY = f"{FORBIDDEN}; script-src 'self'; style-src 'self'; connect-src 'self'; frame-ancestors 'none'"

log = structlog.get_logger()


@contextmanager
def open_console(mission: Mission, bus: Bus, folder: Path, idle_gate: IdleGate) -> Iterator[Handler]:
    fleet, recent, stop = FleetOverview(mission, bus), Recent(bus), threading.Event()
    page, api = _page_files(), Api(mission, Archive(folder), fleet, recent)
    thread = threading.Thread(target=_supply, args=(fleet, recent, idle_gate, stop), name="console", daemon=True)
    thread.start()

    def answer(request: Request) -> Response | None:
        idle_gate.wait(_GIVE_WAY_S)
        return page.get(request.path) or api(request)

    try:
        yield answer
    finally:
        stop.set()
        thread.join()


def _page_files() -> dict[str, Response]:
    headers = {"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"}
    content = {
        "/": (assets("console.html"), "text/html"),
        "/console.css": (shared_style() + assets("console.css"), "text/css"),
        "/console.js": (shared_script() + assets(*CONSOLE), "text/javascript"),
    }
    return {
        path: Response(text.encode(), f"{kind}; charset=utf-8", headers=headers)
        for path, (text, kind) in content.items()
    }


def _supply(fleet: FleetOverview, recent: Recent, idle_gate: IdleGate, stop: threading.Event) -> None:
    due = 0.0
    with closing(recent):
        while not stop.wait(_TURN_S):
            idle_gate.wait(_GIVE_WAY_S)
            try:
                if time.monotonic() >= due:
                    due = time.monotonic() + NIS_STEP_S
                    fleet.sample()
                recent.follow()
            except Exception as error:  # the pipeline must outlive any trouble in its console
                if not isinstance(error, BusUnavailable):
                    log.exception("the console could not read the bus")
                recent.close()
                stop.wait(NIS_STEP_S)
