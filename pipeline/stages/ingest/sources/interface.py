"""What the files source asks of a decoder."""

from typing import Any, Protocol

from boresight.pipeline.stages.ingest.chunk import Chunk


class FileDecoder(Protocol):
    """Decodes one file, and does not hold it open between reads."""

    def read(self, final: bool) -> Chunk | None:
        """A bounded amount, or None if there is no more for now. Unless `final`, the file may be half written."""

    def state(self) -> dict[str, Any]:
        """JSON from which a new decoder goes on right after the last chunk, also if the file has grown."""

    def bytes_read(self) -> int:
        """Of the file as stored."""
