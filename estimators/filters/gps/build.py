"""The `Model` of the three estimators, which differ only in how they finish an epoch."""

from boresight.estimators.engine.definition import ATTITUDE_BLOCK, RATE_BLOCK, Model, Options
from boresight.estimators.engine.records import Settings, State, Work
from boresight.estimators.filters.gps import motion
from boresight.estimators.filters.gps.sift import fix
from boresight.estimators.jit import routine
from boresight.estimators.jit.calls import Hook
from boresight.estimators.sensors.records import Reading


@routine
def _wait_for_the_rest(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    """The `measure` hook: no reading is linearised alone."""


def model(finish: Hook, options: Options, *, smoothable: bool) -> Model:
    return Model(
        blocks=(ATTITUDE_BLOCK, RATE_BLOCK),
        memory=motion.MEMORY,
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
