"""The name of the frame that a spacecraft's attitudes refer to."""

from contextlib import suppress

import structlog

from boresight.pipeline.formats.tables.aem import first_segment
from boresight.pipeline.formats.tables.formats import format_of
from boresight.pipeline.stages.ingest.sources.listing import find_files
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Mission

ASSUMED = "EME2000"


def reference_frame(mission: Mission, name: str) -> str | None:
    """None where only the user can know: a tracker's quaternions do not say what they refer to."""
    for craft in (craft for craft in mission.spacecraft if craft.name == name):
        if any(isinstance(getattr(sensor, "reference", None), str) for sensor in craft.sensors):
            return "GCRF"
        for pattern in (source.path for source in craft.sources if source.path and not source.has_packets):
            with suppress(OSError, BoresightError):
                path = next(iter(find_files(pattern)), pattern)
                if format_of(path) == "aem" and (segment := first_segment(path)):
                    return segment.frame
    message = f"the AEM names its frame {ASSUMED}; if the measurements use another, give --frame"
    structlog.get_logger().info(message, spacecraft=name)
    return None
