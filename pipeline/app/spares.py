"""The children of a large run from files. They start first, so that they import their modules while the run does."""

import threading
from contextlib import suppress

from boresight._processes import usable_cores
from boresight.pipeline.app.child import Child
from boresight.pipeline.bus.interface import EMBEDDED_PARTITIONS
from boresight.pipeline.core.listing import find_files
from boresight.schemas.mission import Mission

_BYTES_PER_PROCESS = 16 << 20  # of input, which takes about as long as a process does to start
_HEAD_START_S, _PATIENCE_S = 0.05, 1.0


class Spares:
    def __init__(self) -> None:
        self._children: list[Child] = []
        self._starting: threading.Thread | None = None

    def start(self, mission: Mission) -> None:
        """On a thread, since a file system may hang."""
        if not self._starting and not mission.is_live and not mission.yamcs:
            self._starting = threading.Thread(target=self._start, args=(mission,), name="spares", daemon=True)
            self._starting.start()
            self._starting.join(_HEAD_START_S)  # beside busy imports, each look at a file would queue for the GIL

    def take(self) -> list[Child]:
        """Those that have been started. They are the caller's to close."""
        if self._starting:
            self._starting.join(_PATIENCE_S)
        self._starting = None
        return [self._children.pop() for _ in range(len(self._children))]

    def close(self) -> None:
        for child in self.take():
            child.close()

    def _start(self, mission: Mission) -> None:
        if (most := min(usable_cores(), EMBEDDED_PARTITIONS, len(mission.spacecraft))) > 1:
            with suppress(OSError):  # the result is the same with fewer
                paths = {source.path for craft in mission.spacecraft for source in craft.sources if source.path}
                size = sum(size for path in paths for size, _ in find_files(path).values())
                for _ in range(min(most, size // _BYTES_PER_PROCESS) - 1):
                    self._children.append(Child("boresight.pipeline.app.round_pool", "work_in_rounds"))
