"""What `--listen` serves: /metrics, /healthz, and the console at every other path."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import structlog

from boresight.pipeline.bus.interface import Bus
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.worker import Worker
from boresight.pipeline.web.console.service import open_console
from boresight.pipeline.web.routes import Request, Response
from boresight.pipeline.web.server.listener import listening
from boresight.pipeline.web.server.metrics import Metrics
from boresight.schemas.mission import Mission

STUCK_AFTER_S = 120.0  # well above the longest honest turn, which is the one that compiles the filters

log = structlog.get_logger()


@contextmanager
def serve(
    listen: str, mission: Mission, bus: Bus, workers: Sequence[Worker], folder: Path, idle_gate: IdleGate
) -> Iterator[str]:
    """Serve until the block ends, and give the server's URL."""
    with ExitStack() as stack:
        metrics = Metrics(bus, workers)
        console = stack.enter_context(open_console(mission, bus, folder, idle_gate))

        def route(request: Request) -> Response | None:
            if request.path == "/metrics":
                return metrics.response()
            return _liveness(workers) if request.path == "/healthz" else console(request)

        url = stack.enter_context(listening(listen, route))
        log.info("listening", url=url)
        yield url


def _liveness(workers: Sequence[Worker]) -> Response:
    ages = {worker.group: time.monotonic() - worker.stepped_at for worker in workers}
    stuck = [f"{group} has not finished a turn for {age:.0f} s\n" for group, age in ages.items() if age > STUCK_AFTER_S]
    return Response("".join(stuck).encode(), status=503) if stuck else Response(b"ok\n")
