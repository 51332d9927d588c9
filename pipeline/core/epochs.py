"""Where the tags of a clock that was reset, or never set, are to be found."""

from boresight.schemas.mission import Spacecraft
from boresight.schemas.time import DAY, EARLIEST, count_from_iso

_USUAL_EPOCHS = tuple(map(count_from_iso, ("1958-01-01", "1970-01-01", "1980-01-06", "2000-01-01")))
LONG_AFTER_NS = 5 * 365 * DAY  # data from this long after an epoch is needed to call the first days wrong


def unset_ranges(craft: Spacecraft) -> list[tuple[int, int]]:
    """The first month after CCSDS, Unix, GPS and J2000 time began, and after each epoch of the spacecraft's own."""
    epochs = {count_from_iso(sensor.time.epoch) for sensor in craft.sensors if sensor.time.epoch}
    return [(epoch - DAY, epoch + 30 * DAY) for epoch in sorted(epochs.union(_USUAL_EPOCHS)) if epoch >= EARLIEST]
