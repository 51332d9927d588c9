"""Taking out the errors that are not noise, before the noise is fitted."""

from dataclasses import replace
from typing import NamedTuple

from boresight.pipeline.tools.setup.calibration.spacecraft import NOT_NOISE, as_keys, calibrate_excerpt
from boresight.pipeline.tools.setup.calibration.uncertainty import SIGNIFICANT
from boresight.pipeline.tools.setup.calibration.values import Value
from boresight.pipeline.tools.setup.excerpt import Excerpt
from boresight.schemas.errors import BoresightError


class Systematic(NamedTuple):
    constant: list[Value]  # clearly off in the mission file
    warnings: list[str]  # of errors that no constant correction should take out


def without_systematic_errors(excerpt: Excerpt) -> tuple[Excerpt, Systematic]:
    """The excerpt as `calibrate` would leave it, if anything is clearly off."""
    try:
        result = calibrate_excerpt(excerpt)
    except BoresightError:
        return excerpt, Systematic([], [])
    values = [value for value in result.values if value.status != "kept"]
    found = Systematic(
        [value for value in values if value.significance > SIGNIFICANT],
        [warning for warning in result.warnings if NOT_NOISE in warning or warning == result.sampling_doubt],
    )
    if not found.constant:
        return excerpt, found
    sensors = tuple(sensor.model_copy(update=as_keys(values, sensor)) for sensor in excerpt.spacecraft.sensors)
    delays = [new.time.offset - old.time.offset for new, old in zip(sensors, excerpt.spacecraft.sensors, strict=True)]
    craft = excerpt.spacecraft.model_copy(update={"sensors": sensors})
    return replace(excerpt.delayed(delays), spacecraft=craft), found
