"""Verdicts on order, direction, unit, sign, axes and time offset, from the gyro against each attitude sensor."""

import math
from collections.abc import Iterator

import numpy as np

from boresight.pipeline.tools.setup import wording
from boresight.pipeline.tools.setup.checking.comparison import Comparison, UntestableError
from boresight.pipeline.tools.setup.checking.findings import Finding
from boresight.pipeline.tools.setup.checking.misfit import FEWEST_STEPS
from boresight.pipeline.tools.setup.checking.motion import GyroIntegral
from boresight.pipeline.tools.setup.excerpt import Excerpt

_CLEAR_TURN = math.radians(5)


def check_conventions(excerpt: Excerpt, doubts_times: bool = False) -> Iterator[Finding]:
    sensors = excerpt.spacecraft.sensors
    gyros = [index for index, sensor in enumerate(sensors) if sensor.kind == "gyro"]
    observers = [i for kind in ("quaternion", "vector") for i, sensor in enumerate(sensors) if sensor.kind == kind]
    observers.sort(key=lambda index: not excerpt.signals[index].is_fused)
    if not gyros:
        for sensor in (sensors[index] for index in observers):
            topic = "order, direction and time offset" if sensor.kind == "quaternion" else "axes and time offset"
            yield Finding("cannot tell", f'"{sensor.name}": {topic}', "there is no gyro to test them against")
    for gyro in gyros:
        trusted = False
        for observer in observers:
            try:
                findings = list(_frozen(excerpt, gyro, observer)) or list(
                    Comparison(excerpt, gyro, observer, trust_gyro=trusted).findings(doubts_times)
                )
            except UntestableError as cause:
                pair = f'"{sensors[gyro].name}" against "{sensors[observer].name}"'
                findings = [Finding("cannot tell", pair, str(cause))]
            if not excerpt.signals[observer].is_fused:  # it may truly be wrong, and is there to show it
                findings = [each._replace(verdict="warning") if each.cause == "unknown" else each for each in findings]
            yield from findings
            verdicts = {finding.verdict for finding in findings}
            if "WRONG" in verdicts:  # the next sensor would only repeat it
                break
            trusted |= "ok" in verdicts


def _frozen(excerpt: Excerpt, gyro: int, observer: int) -> Iterator[Finding]:
    """An attitude that never changes, while the gyro turns further than any bias or noise could make it seem to."""
    rates, (times, values) = excerpt.signals[gyro], excerpt.series(observer)
    own, other = rates.sensor, excerpt.spacecraft.sensors[observer]
    if own.kind != "gyro" or other.kind != "quaternion" or other.relative_to:
        return
    if min(len(times), len(rates.times)) <= FEWEST_STEPS or np.ptp(values, axis=0).any():
        return
    turns, heard = GyroIntegral(own, rates.times, rates.values).turns(times[:-1], times[1:])
    if not heard.any():
        return
    turns, spans = turns[heard], np.diff(times)[heard, None]
    swing = float(np.ptp(np.cumsum(turns - np.median(turns / spans, axis=0) * spans, axis=0), axis=0).max())
    drift = own.angle_random_walk * np.ptp(times) ** 0.5 + own.rate_random_walk * np.ptp(times) ** 1.5
    if swing > max(_CLEAR_TURN, 10 * drift):
        detail = f'its value never changes, while "{own.name}" turns by {wording.angle(swing)}'
        advice = "It is frozen, or its fields are not the attitude, or the gyro's unit is far too large"
        yield Finding("WRONG", f'"{other.name}"', f"{detail}. {advice}", cause="unknown")
