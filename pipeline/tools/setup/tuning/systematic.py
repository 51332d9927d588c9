"""Taking out the errors that are not noise, before the noise is fitted."""

from dataclasses import replace

from boresight.pipeline.tools.setup.calibration.spacecraft import as_keys, calibrate_excerpt
from boresight.pipeline.tools.setup.calibration.uncertainty import SIGNIFICANT
from boresight.pipeline.tools.setup.calibration.values import Value
from boresight.pipeline.tools.setup.excerpt import Excerpt
from boresight.schemas.errors import BoresightError


def without_systematic_errors(excerpt: Excerpt) -> tuple[Excerpt, list[Value]]:
    """The excerpt as `calibrate` would leave it if anything is clearly off, and the values that are."""
    try:
        values = [value for value in calibrate_excerpt(excerpt).values if value.status != "kept"]
    except BoresightError:
        return excerpt, []
    if not (off := [value for value in values if value.significance > SIGNIFICANT]):
        return excerpt, []
    sensors = tuple(sensor.model_copy(update=as_keys(values, sensor)) for sensor in excerpt.spacecraft.sensors)
    delays = [new.time.offset - old.time.offset for new, old in zip(sensors, excerpt.spacecraft.sensors, strict=True)]
    craft = excerpt.spacecraft.model_copy(update={"sensors": sensors})
    return replace(excerpt.delayed(delays), spacecraft=craft), off
