"""The three covariance forms of Lefferts, Markley and Shuster 1982, and the steady state of Farrenkopf 1978."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.papers.section import Curve, Panel, Plot, Section, Table
from boresight.pipeline.tools.simulator import Gyro, Result, Tracker, fly, inertial_hold, spinning

RUNS = 200
STEP, TRACKER_SIGMA, ANGLE_WALK, RATE_WALK = 1.0, 1e-4, 1e-5, 1e-7
SENSORS = (
    Gyro(rate=1 / STEP, angle_random_walk=ANGLE_WALK, rate_random_walk=RATE_WALK, bias_sigma=1e-5, sample="mean"),
    Tracker(rate=1 / STEP, sigma=TRACKER_SIGMA),
)
MINUTES, SETTLED = 40, 1000


def farrenkopf(sigma, angle_walk, rate_walk, step):
    """The steady sigmas of attitude and bias just after an update, in closed form."""
    u, v = rate_walk * step**1.5 / sigma, angle_walk * math.sqrt(step) / sigma
    gamma = math.sqrt(1 + v * v / 4 + u * u / 48)
    zeta = gamma + u / 4 + math.sqrt(2 * gamma * u + v * v + u * u / 3) / 2
    return sigma * math.sqrt(1 - zeta**-2), sigma / step * math.sqrt(u * (zeta - 1 / zeta - u / 2))


def _rms(errors, axis=None):
    return np.sqrt(np.mean(np.square(errors), axis=axis))


def _forms(runs):
    rows = []
    for degrees in (0.1, 1, 10):
        sigma, largest = math.radians(degrees), {"full": 0.0, "truncated": 0.0}
        for seed in range(runs):
            flight = spinning(MINUTES, rate=(0.01, -0.005, 0.008), seed=seed).with_sensors(*SENSORS)
            guess = flight.attitude([0.0])[0] * Rotation.from_rotvec(np.random.default_rng(seed).normal(size=3) * sigma)
            samples, attitudes = flight.samples(), {}
            for form in ("body", *largest):
                kalman = flight.make_filter("mekf", {"covariance": form})
                output = kalman.run(kalman.start(guess.as_quat(), sigma), samples)
                attitudes[form] = Rotation.from_quat(Result(flight, output).columns("qx", 4))
            for form in largest:
                largest[form] = max(largest[form], (attitudes["body"].inv() * attitudes[form]).magnitude().max())
        rows.append([f"{degrees} deg", "equivalent", float(largest["full"]), float(largest["truncated"])])
    return Table(["Initial sigma", "Paper", "Boresight: 7x7 (rad)", "Boresight: truncated (rad)"], rows)


def reproduce(effort):
    runs = max(2, round(RUNS * effort))
    results = [fly(inertial_hold(MINUTES, seed=seed).with_sensors(*SENSORS), "mekf") for seed in range(runs)]
    t, claimed = results[0].t(), results[0].columns("sigma_ax", 1)[:, 0]
    angles = _rms([result.attitude_error() for result in results], axis=(0, 2))
    biases = _rms([result.bias_error() for result in results], axis=(0, 2))
    kalman = results[0].flight.make_filter("mekf")
    _, history = kalman.record(kalman.start(), results[0].flight.samples())
    claimed_bias = np.sqrt(history.posterior.covariance[:, 3, 3])
    angle_theory, bias_theory = farrenkopf(TRACKER_SIGMA, ANGLE_WALK, RATE_WALK, STEP)
    steady = [
        ["Attitude (rad)", angle_theory, float(claimed[-1]), float(_rms(angles[t > SETTLED]))],
        ["Bias (rad/s)", bias_theory, float(claimed_bias[-1]), float(_rms(biases[t > SETTLED]))],
    ]
    panels = [
        Panel("Time (s)", label, [Curve("rms error", t, actual), Curve("sigma", t, sigma, dashed=True)], True, levels)
        for label, actual, sigma, levels in (
            ("Attitude (rad)", angles, claimed, {"Farrenkopf": angle_theory}),
            ("Bias (rad/s)", biases, claimed_bias, {"Farrenkopf": bias_theory}),
        )
    ]
    form_runs = max(2, runs // 20)
    return Section(
        "The multiplicative filter: `mekf`",
        "Lefferts, Markley and Shuster, Kalman Filtering for Spacecraft Attitude Estimation, 1982",
        [
            "The paper has no numerical case, so we test its claims. A gyro (1e-5 rad/s^0.5, 1e-7 rad/s^1.5) and a "
            f"tracker (1e-4 rad) are read every second for {MINUTES} minutes. At rest the filter should settle at the "
            f"closed form of Farrenkopf 1978. The errors are from {runs} runs, after {SETTLED:,} s.",
            Table(["After an update", "Paper (Farrenkopf)", "Boresight: sigma", "Boresight: rms error"], steady),
            Plot("Error and sigma on each axis, from the first reading on.", panels),
            "The paper holds its three forms of the covariance to be equivalent. As printed they agree to first order "
            "only; we carry the covariance over to the corrected attitude after each update, and the truncated form "
            "drops the quaternion's largest component rather than its fourth. The table gives the largest difference "
            f"from the body-fixed form in {form_runs} runs at 0.8 deg/s.",
            _forms(form_runs),
        ],
    )
