"""One bus interface, and its two engines."""

from pathlib import Path

from boresight.pipeline.bus.interface import Bus
from boresight.schemas.errors import UsageError


def open_bus(
    url: str | None, folder: Path, retention_s: float = 7 * 86400.0, create: bool = True, has_all_stages: bool = False
) -> Bus:
    """The bus at `url`, or without one the embedded bus in an output folder."""
    if url is None:
        from boresight.pipeline.bus.embedded import EmbeddedBus

        return EmbeddedBus(folder / "bus", create=create, has_all_stages=has_all_stages)
    if not url.startswith("kafka://"):
        raise UsageError("--bus: expected kafka://HOST:PORT. Leave it out for the embedded bus.")
    from boresight.pipeline.bus.kafka import KafkaBus

    return KafkaBus(url, retention_s, create)
