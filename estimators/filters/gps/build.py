"""The `Model` of the three estimators, which differ only in how they finish an epoch."""

from boresight.estimators.engine.definition import Hook, Model, Options
from boresight.estimators.engine.motion import RATE_AT
from boresight.estimators.engine.records import Record
from boresight.estimators.filters.gps import motion, six
from boresight.estimators.filters.gps.sift import fix
from boresight.estimators.jit import routine


@routine
def _wait_for_the_rest(state: Record, settings: Record, work: Record, reading: Record) -> None:
    """The `measure` hook: no reading is weighed alone."""


def model(finish: Hook, options: Options, *, smoothable: bool) -> Model:
    return Model(
        size=six.SIZE,
        rate_at=RATE_AT,
        own_size=motion.MEMORY.itemsize // 8,
        parameters=[(options["process_noise"] or 0.0) ** 2],
        adapts=options["process_noise"] is None,
        smoothable=smoothable,
        fix=fix,
        start=motion.start,
        propagate=motion.propagate,
        measure=_wait_for_the_rest,
        update=None,
        finish=finish,
    )
