"""The monitor's tests, and where each keeps its numbers in a spacecraft's flat state.

The state is a block for the spacecraft, and then one for each sensor. A block starts with a `hold` for each of its
tests: zero while the alarm is off, and otherwise how much calm must still pass before it clears.
"""

VERSION = 2

SENSOR_TESTS = ("nis_high", "nis_low", "mean", "whiteness", "rejections", "stale", "compare", "calibration")
CRAFT_TESTS = ("sigma_growth", "noise", "torque", "bias_size", "bias_drift", "sigma_limit", "rate_limit", "bias_limit")
STALE, COMPARE, CALIBRATION = map(SENSOR_TESTS.index, ("stale", "compare", "calibration"))
FIRST_LIMIT = CRAFT_TESTS.index("sigma_limit")

# The parameters of the `calibration` product that are followed, and the numbers that are kept for each.
PARAMETERS = (
    *(f"scale[{row}][{column}]" for row in range(3) for column in range(3)),
    *(f"mounting[{component}]" for component in range(4)),
    *(f"offset[{axis}]" for axis in range(3)),
    "time.offset",
    "rate_random_walk",
)
FIRST_MOUNTING, FIRST_OFFSET, WALK = map(PARAMETERS.index, ("mounting[0]", "offset[0]", "rate_random_walk"))
VALUE, VALUE_SIGMA, BASELINE, BASELINE_SIGMA, PARAMETER_SIZE = range(5)

# A sensor's block, after its eight holds. MEAN, AGREEMENT and PREVIOUS have three axes.
NIS, DOF, REJECTED, WAS_REJECTED, STEADINESS, SILENCE, INTERVAL = range(8, 15)
INNOVATED_AT, FIRST_CHANNEL, CHANNELS, CHANNELS_BEFORE = range(15, 19)
MEAN, AGREEMENT, PREVIOUS = range(19, 28, 3)
IDENTITY, DISTANCE, COMPARED_AT, COMPARE_INTERVAL, APART_FOR = range(28, 33)
CALIBRATED_AT, CALIBRATED_FOR, FIRST_PARAMETER = range(33, 36)
SENSOR_SIZE = FIRST_PARAMETER + len(PARAMETERS) * PARAMETER_SIZE

# The spacecraft's block, after its eight holds. BIAS has three axes. SIGMA and NOISE each hold a log's recent average,
# its usual average, and the seconds averaged. OVER_FOR has the seconds for which each limit has been passed.
HEARD_AT, HEARD_INTERVAL, LOOKED_AT, LOOK_INTERVAL, FLOWN, STEADY_FOR, PEAK_SIGMA = range(8, 15)
SIGMA, NOISE, BIAS, OVER_FOR = range(15, 27, 3)
BASIS, LAST_HEALTH, LEARNT_WALK, SCALE_SIGMA, PEAK_SCALE_ERROR = range(27, 32)
USUAL_RATE, CRAFT_SIZE = 32, 35  # three axes


def state_size(sensor_count: int) -> int:
    return CRAFT_SIZE + sensor_count * SENSOR_SIZE
