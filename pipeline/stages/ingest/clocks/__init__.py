"""What ingest does about a spacecraft's clock, while it still knows each sample's file and place in that file."""

from typing import Any

from boresight.pipeline.stages.ingest.chunk import Chunk
from boresight.pipeline.stages.ingest.clocks.correlation import Correlator
from boresight.pipeline.stages.ingest.clocks.steps import StepDetector
from boresight.schemas.mission import Feed


class FileClocks:
    """Corrects the tags of one feed's files by the correlation tables, and sets aside those that follow a step."""

    def __init__(self, feed: Feed, state: dict[str, Any] | None) -> None:
        state = state or {}
        self._correlator = Correlator(feed, state.get("resets"))
        self._detector = StepDetector(feed, state.get("steps"))

    def apply(self, chunk: Chunk, file: str) -> Chunk:
        """Call with each chunk of a file, in order."""
        chunk.arrivals, correlated = self._correlator.apply(chunk.arrivals, file)
        self._detector.screen(chunk, file, correlated)
        chunk.counts = None
        return chunk

    def restart(self, file: str) -> None:
        """The file is about to be read from its start."""
        self._correlator.forget(file)

    def rest(self) -> None:
        """No more is coming for now."""
        self._detector.rest()

    def state(self, is_between_files: bool) -> dict[str, Any]:
        """Each sensor's last samples are large to store with every chunk, so only those before a pause are."""
        return {"resets": self._correlator.state(), "steps": self._detector.state(is_between_files)}
