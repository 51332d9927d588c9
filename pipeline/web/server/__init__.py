"""What `--listen` serves: /metrics, /healthz, /readyz, and the console at every other path."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path

import structlog

from boresight.pipeline.bus.interface import Bus
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.run_state import RunState
from boresight.pipeline.runtime.worker import Worker
from boresight.pipeline.web.console.service import open_console
from boresight.pipeline.web.routes import Handler, Request, Response
from boresight.pipeline.web.server.listener import listening
from boresight.pipeline.web.server.metrics import Metrics
from boresight.schemas.mission import Mission

STUCK_AFTER_S = 120.0  # well above the longest honest turn, which is the one that compiles the filters

log = structlog.get_logger()


@contextmanager
def serve(
    listen: str, state: RunState, bus: Bus, workers: Sequence[Worker], folder: Path, idle_gate: IdleGate
) -> Iterator[str]:
    """Serve until the block ends, and give the server's URL."""
    metrics = Metrics(bus, workers, state, folder)
    with closing(_Console(state, lambda mission: open_console(mission, bus, folder, idle_gate))) as console:

        def route(request: Request) -> Response | None:
            match request.path:
                case "/metrics":
                    return metrics.response()
                case "/healthz":
                    return _verdict(_stuck(workers))
                case "/readyz":
                    return _verdict(_stuck(workers) + _unready(state, workers))
            return console(request)

        with listening(listen, route) as url:
            log.info("listening", url=url)
            yield url


class _Console:
    """The console of the mission in force. After a reload, the next request opens it anew."""

    def __init__(self, state: RunState, open_for: Callable[[Mission], AbstractContextManager[Handler]]) -> None:
        self._state, self._open_for, self._stack, self._lock = state, open_for, ExitStack(), threading.Lock()
        self._mission = state.mission
        self._handler = self._stack.enter_context(open_for(self._mission))

    def __call__(self, request: Request) -> Response | None:
        with self._lock:
            if (mission := self._state.mission) is not self._mission:
                self._stack.close()
                self._handler, self._mission = self._stack.enter_context(self._open_for(mission)), mission
        return self._handler(request)

    def close(self) -> None:
        with self._lock:
            self._stack.close()


def _stuck(workers: Sequence[Worker]) -> list[str]:
    ages = [(worker.group, time.monotonic() - worker.stepped_at) for worker in workers]
    return [f"{group} has not finished a turn for {age:.0f} s" for group, age in ages if age > STUCK_AFTER_S]


def _unready(state: RunState, workers: Sequence[Worker]) -> list[str]:
    """A reload does not count: the ports stay open through it."""
    if state.stop.is_set():
        return ["the run is stopping"]
    return [f"{worker.group} has not taken up a partition yet" for worker in workers if not worker.has_started]


def _verdict(faults: list[str]) -> Response:
    return Response("".join(f"{fault}\n" for fault in faults).encode(), status=503) if faults else Response(b"ok\n")
