"""The alarm for a sensor whose reference direction cannot be modelled. It follows the estimator's events."""

from boresight.estimators import Event
from boresight.pipeline.stages.monitor import layout as at
from boresight.pipeline.stages.monitor.thresholds import Floats
from boresight.schemas.time import SECOND

_LOST, _ENDINGS = "reference_lost", ("reference_restored", "reference_aging")
_LONGEST_FLICKER_NS = 120 * SECOND

# For each sensor's name, the time of its newest event about its reference, and whether that was a loss.
ReferenceNews = dict[str, tuple[int, bool]]


def note_event(news: ReferenceNews, event: Event) -> None:
    if event.sensor and event.kind in (_LOST, *_ENDINGS):
        told = event.tai_ns, event.kind == _LOST
        news[event.sensor] = max(news.get(event.sensor, told), told)


def is_lost(news: ReferenceNews, name: str, block: Floats) -> bool:
    """Backfill can undo a loss with no event to say so. Innovations from well after it show that too."""
    since_ns, was_lost = news.get(name, (0, False))
    return was_lost and max(block[at.INNOVATED_AT], block[at.COMPARED_AT]) < since_ns + _LONGEST_FLICKER_NS
