"""The frame that a spacecraft's attitudes refer to, and the names that may be given to it."""

import re
from contextlib import suppress

import structlog

from boresight.pipeline.core.listing import find_files
from boresight.pipeline.formats.tables.aem import INERTIAL, LIKE_GCRF, first_segment
from boresight.pipeline.formats.tables.formats import format_of
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Mission, Spacecraft

ASSUMED = "EME2000"
RELATIVE_FRAMES = ("lvlh", "itrf")
# Orbit frames and body-fixed ones, as the SANA registries, SPICE and STK spell them.
_ORBITAL = re.compile(r"(LVLH|VVLH|LOF|RTN|RIC|RSW|QSW|UVW|TNW|NTW|VNC|VNB|NSW|PQW|ORBIT(AL)?)(?![A-Z])|.*ROTATING")
_FIXED = re.compile(
    r"(ITR[FS]|ECEF|ECF|ECR|EFG|TDR|GRC|GTOD|TIR[FS]|PEF|WGS|IAU|NED|ENU|SEZ|MOON_(ME|PA))(?![A-Z])|.*FIXED"
)


def known_frame(craft: Spacecraft) -> str | None:
    """None where only the user can know: a tracker's quaternions do not say what they refer to."""
    if any(sensor.is_modelled for sensor in craft.sensors):
        return "GCRF"
    for pattern in (source.path for source in craft.sources if source.path and not source.has_packets):
        with suppress(OSError, BoresightError):
            path = next(iter(find_files(pattern)), pattern)
            if format_of(path) == "aem" and (segment := first_segment(path)):
                return segment.frame
    return None


def check_like_gcrf(craft: Spacecraft) -> None:
    """Before the attitude is set against the orbit, the Earth or the Sun."""
    if (frame := known_frame(craft)) and not LIKE_GCRF.match(frame):
        raise UsageError(
            f'spacecraft "{craft.name}": its attitude is in {frame}, and only one in GCRF or EME2000 can be set '
            "against the orbit, the Earth or the Sun"
        )


def frame_name(mission: Mission, name: str, relative_to: str | None, given: str | None) -> str | None:
    """The name for a file, which is the `given` one unless that is known to be wrong. None if nothing is known."""
    label = (given or "").upper()
    is_orbital, is_fixed = (bool(kind.match(label)) and "INERTIAL" not in label for kind in (_ORBITAL, _FIXED))
    if relative_to:
        if INERTIAL.match(label) or (is_fixed if relative_to == "lvlh" else is_orbital):
            raise UsageError(f"--frame {given}: with --relative-to, the rows are in {relative_to.upper()}")
        return given or relative_to.upper()
    craft = mission.by_name.get(name)
    known = known_frame(craft) if craft else None
    if craft and (is_orbital or is_fixed) and (reason := _why_inertial(craft, known)):
        raise UsageError(
            f'--frame {given}: that frame rotates, but the attitude of "{name}" is inertial, since {reason}. '
            f"--frame only names the frame; --relative-to {'lvlh' if is_orbital else 'itrf'} turns the rows into it."
        )
    if known and INERTIAL.match(label) and bool(LIKE_GCRF.match(label)) != bool(LIKE_GCRF.match(known)):
        message = "the frame's name is not that of the attitude's own frame, and nothing is rotated"
        structlog.get_logger().warning(message, spacecraft=name, given=given, known=known)
    return given or known


def _why_inertial(craft: Spacecraft, known: str | None) -> str | None:
    if known:
        return f"it is in {known}" if INERTIAL.match(known) else None
    if any(sensor.kind == "gyro" for sensor in craft.sensors):
        return "a gyro carries it"
    return "it follows the body's dynamics" if craft.inertia else None
