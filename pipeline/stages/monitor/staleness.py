"""The test for a sensor that falls silent while the rest of the telemetry goes on."""

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import routine
from boresight.pipeline.stages.monitor import layout as at
from boresight.pipeline.stages.monitor import thresholds as limits
from boresight.pipeline.stages.monitor.alarms import Changes, next_interval, note
from boresight.pipeline.stages.monitor.thresholds import Floats

NEVER_HEARD = -1.0  # as a sensor's interval; it is zero after one sample


@routine
def watch_silence(
    state: Floats,
    tai_ns: NDArray[np.int64],
    sensors: NDArray[np.int32],
    start: int,
    stop: int,
    changes: Changes,
    count: int,
) -> int:
    sensor_count = (len(state) - at.CRAFT_SIZE) // at.SENSOR_SIZE
    for row in range(start, stop):
        now = float(tai_ns[row])
        elapsed = (now - state[at.HEARD_AT]) * 1e-9
        state[at.HEARD_AT] = now
        if elapsed > 0:
            # A gap in all the telemetry, such as between passes, counts as no more than a lost sample.
            step = min(elapsed, 2 * state[at.HEARD_INTERVAL])
            state[at.HEARD_INTERVAL] = next_interval(state[at.HEARD_INTERVAL], elapsed)
            for sensor in range(sensor_count):
                block = at.CRAFT_SIZE + sensor * at.SENSOR_SIZE
                state[block + at.SILENCE] += step
                silence, interval = state[block + at.SILENCE], state[block + at.INTERVAL]
                if silence > _allowed(interval) and sensor != sensors[row]:
                    if state[block + at.STALE] == 0:
                        count = note(changes, count, (tai_ns[row], sensor, at.STALE, 1, silence, int(interval > 0)))
                    state[block + at.STALE] = limits.CALM_SAMPLES

        sensor = int(sensors[row])
        block = at.CRAFT_SIZE + sensor * at.SENSOR_SIZE
        silence, interval = state[block + at.SILENCE], state[block + at.INTERVAL]
        state[block + at.SILENCE] = 0.0
        if interval == NEVER_HEARD:
            state[block + at.INTERVAL] = 0.0
        elif silence > 0:
            state[block + at.INTERVAL] = next_interval(interval, silence)
            if state[block + at.STALE] == 1:
                count = note(changes, count, (tai_ns[row], sensor, at.STALE, 0, 0.0, 0))
            state[block + at.STALE] = max(state[block + at.STALE] - 1, 0.0)
    return count


@routine
def _allowed(interval: float) -> float:
    return max(limits.STALE_INTERVALS * interval, limits.STALE_SECONDS) if interval > 0 else limits.UNHEARD_SECONDS
