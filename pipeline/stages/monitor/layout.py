"""The monitor's tests, and where each keeps its numbers in a spacecraft's flat state.

The state is a block for the spacecraft, and then one for each sensor. A block starts with a `hold` for each of its
tests: zero while the alarm is off, and otherwise how much calm must still pass before it clears.
"""

VERSION = 1

SENSOR_TESTS = ("nis_high", "nis_low", "mean", "whiteness", "rejections", "stale")
CRAFT_TESTS = ("sigma_growth", "noise", "torque", "bias_size", "bias_drift")
STALE = SENSOR_TESTS.index("stale")

# A sensor's block, after its six holds. MEAN, AGREEMENT and PREVIOUS have three axes.
NIS, DOF, REJECTED, WAS_REJECTED, STEADINESS, SILENCE, INTERVAL = range(6, 13)
INNOVATED_AT, FIRST_CHANNEL, CHANNELS, CHANNELS_BEFORE = range(13, 17)
MEAN, AGREEMENT, PREVIOUS, SENSOR_SIZE = range(17, 27, 3)

# The spacecraft's block, after its five holds. BIAS has three axes. SIGMA and NOISE each hold a log's recent average,
# its usual average, and the seconds averaged.
HEARD_AT, HEARD_INTERVAL, LOOKED_AT, LOOK_INTERVAL, FLOWN, STEADY_FOR, PEAK_SIGMA = range(5, 12)
SIGMA, NOISE, BIAS, CRAFT_SIZE = range(12, 22, 3)


def state_size(sensor_count: int) -> int:
    return CRAFT_SIZE + sensor_count * SENSOR_SIZE
