"""Stephens 2000: RARE, ALLEGRO and the extended Kalman filter on GPS phase and Doppler."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.papers.section import Cell, Curve, Panel, Plot, Section, Table
from benchmarks.papers.stephens_scenario import BASELINES, PHASE_SIGMA, Array, Scenario
from boresight.estimators import Filter
from boresight.estimators.samples import TIME, values_of

RUNS = 300
SETTLED = 5  # steps
NAMES = ("rare", "allegro", "gps_ekf")
NOMINAL = Scenario()

# The estimator, the scenario, whether it has noise, and the thesis's STD of attitude (deg) and rate (deg/s).
CASES = (
    ("rare", NOMINAL, True, "0.393", "0.0021"),
    ("allegro", NOMINAL, True, "0.053", "0.003"),
    ("gps_ekf", NOMINAL, True, "0.249", "0.0018"),
    ("rare", Scenario(beta=1 / 50), False, "0.091", "0.0019"),
    ("allegro", NOMINAL, False, None, "0.0023"),
    ("gps_ekf", Scenario(beta=1 / 50), False, "0.17", "0.00052"),
    ("rare", Scenario(1, beta=1 / 50), True, "0.195", "0.0033"),
    ("gps_ekf", Scenario(1, beta=1 / 50), True, "0.271", "0.0031"),
    ("rare", Scenario(1, inertial=True, beta=1 / 50), True, "0.121", "0.0028"),
    ("gps_ekf", Scenario(1, inertial=True, beta=1 / 50), True, "0.209", "0.0030"),
    ("rare", Scenario(5, inertial=True, beta=1 / 50), True, "0.130", "0.0030"),
    ("gps_ekf", Scenario(5, inertial=True, beta=1 / 50), True, "0.317", "0.0032"),
)


@dataclass(frozen=True)
class Errors:
    """By run, step and axis, in degrees or degrees per second."""

    error: Array
    sigma: Array

    @property
    def sizes(self) -> Array:
        return np.linalg.norm(self.error[:, SETTLED:], axis=2)

    @property
    def std(self) -> float:
        return self.sizes.std(axis=1).mean()

    @property
    def rms(self) -> float:
        return np.sqrt(np.mean(self.sizes**2))

    @property
    def in_sigmas(self) -> Array:
        return abs(self.error / self.sigma)[:, SETTLED:]


@cache
def monte_carlo(name: str, scenario: Scenario, runs: int) -> tuple[Errors, Errors]:
    """The errors of attitude and of rate. No runs means one without noise."""
    estimator, rng = Filter(name, scenario.sensors), np.random.default_rng(2000) if runs else None
    rows = np.array([estimator.run(estimator.start(), scenario.samples(rng)).estimates for _ in range(runs or 1)])
    truth = scenario.attitude(scenario.t)
    attitude = np.array([(Rotation.from_quat(run[:, :4]).inv() * truth).as_rotvec() for run in rows])
    rate = rows[..., 4:7] - scenario.rate(scenario.t)
    return Errors(*np.degrees([attitude, rows[..., 7:10]])), Errors(*np.degrees([rate, rows[..., 10:13]]))


def single_epoch_bound(scenario: Scenario) -> float:
    """The least rms error, in degrees, of any attitude from one epoch's phases."""
    samples, variances = scenario.samples(None), []
    for tai_ns, attitude in zip(np.unique(samples[:, TIME]), scenario.attitude(scenario.t), strict=True):
        sights = np.unique(values_of(samples[samples[:, TIME] == tai_ns])[:, 2:5], axis=0)
        levers = np.cross(attitude.apply(BASELINES)[:, None], sights).reshape(-1, 3)
        variances.append(PHASE_SIGMA**2 * np.trace(np.linalg.inv(levers.T @ levers)))
    return np.degrees(np.sqrt(np.mean(variances[SETTLED:])))


def _against_the_thesis(runs: int) -> Table:
    rows: list[list[Cell]] = []
    for name, scenario, noisy, attitude_std, rate_std in CASES:
        attitude, rate = monte_carlo(name, scenario, runs if noisy else 0)
        case = f"{'Inertial' if scenario.inertial else 'Nadir'}, {scenario.swing_degrees:g} deg"
        case += ("" if name == "allegro" else f", β = 1/{1 / scenario.beta:.0f}") + ("" if noisy else ", no noise")
        rows.append([case, f"`{name}`", attitude_std, attitude_std and attitude.std, rate_std, rate.std])
    return Table(
        ["Case", "Estimator", "Attitude STD, deg: paper", "Boresight", "Rate STD, deg/s: paper", "Boresight"], rows
    )


def _honesty(runs: int) -> Table:
    rows = []
    for name in NAMES:
        row: list[Cell] = [f"`{name}`"]
        for errors in monte_carlo(name, NOMINAL, runs):
            row += [errors.rms, np.sqrt(np.mean(errors.in_sigmas**2)), f"{np.mean(errors.in_sigmas < 3):.1%}"]
        rows.append(row)
    honesty = ["Rms in sigmas", "Within 3σ"]  # noqa: RUF001
    return Table(["Estimator", "Attitude rms, deg", *honesty, "Rate rms, deg/s", *honesty], rows)


def _plot(runs: int) -> Plot:
    panels = []
    for part, label in enumerate(("attitude error, deg", "rate error, deg/s")):
        curves = []
        for name in NAMES:
            errors = monte_carlo(name, NOMINAL, runs)[part]
            actual, claimed = (np.sqrt((e**2).sum(axis=2).mean(axis=0))[1:] for e in (errors.error, errors.sigma))
            curves += [Curve(name, NOMINAL.t[1:] / 60, actual), Curve("its sigma", NOMINAL.t[1:] / 60, claimed, True)]
        panels.append(Panel("min", label, curves, log_y=bool(part)))
    return Plot("The nominal case: rms error over the runs, and the sigma that each estimator claims.", panels)


def reproduce(effort: float) -> Section:
    runs = max(2, round(RUNS * effort))
    allegro = monte_carlo("allegro", NOMINAL, runs)[0]
    parts = [
        "The Lewis spacecraft carries three baselines under 21 satellites for 40 minutes, with an epoch every 100 s. "
        "The phase noise is uniform, with a deviation of 0.026 cycles, and the Doppler's is β times that per second. "
        "The thesis does not give the periods of the swing in roll, pitch and yaw. They are taken as 4, 5 and 6 to an "
        "orbit, which fits its noise-free ALLEGRO rate figure, so that figure is no test. Its tables put 5 to 7 "
        "satellites in view, where its text says 4 to 6. It starts its filters 10 deg off and tunes Q by hand; here "
        "each estimator has its name alone, starts itself and learns its process noise.",
        'The thesis\'s "STD" is read as the standard deviation over time of the size of the error, which is about 0.4 '
        f"of its rms. Its figures are from one run each; these are the mean of {runs} runs, from step {SETTLED} on.",
        _against_the_thesis(runs),
        "**ALLEGRO's 0.053 deg cannot be reached.** Its attitude comes from one epoch's phases, whose Cramér-Rao bound "
        f"here is {single_epoch_bound(NOMINAL):.3f} deg rms. `allegro` gives {allegro.rms:.3f} deg rms, and the best "
        f"of the {runs} runs has an STD of {allegro.sizes.std(axis=1).min():.3f} deg. RARE is well under the thesis's "
        "0.393 deg, which seems to include a starting error that it works off slowly at β = 1/100. The noise-free "
        "figures depend on the unstated swing and Q, and do not match. Where the thesis's figure is a little under "
        "ours with noise, that is within the scatter of one run, whose STD varies by "
        f"{allegro.sizes.std(axis=1).std() / allegro.std:.0%}.",
        "The thesis gives no covariance for RARE or ALLEGRO. Boresight carries one from step to step, which counts the "
        "error that RARE inherits, and the half step by which ALLEGRO's rate lags. In the nominal case:",
        _honesty(runs),
        _plot(runs),
        "An rms of 1 sigma is exactly honest. RARE's sigmas and ALLEGRO's rate sigma err on the safe side at so long a "
        "step, because they allow for a rate that walks at random, and this one swings smoothly.",
        "Three printed equations are corrected: the sign of the cross-product block of Ω (4-5), the last term of the "
        "Doppler (4-1), which takes the sight line's rate, and the derivative of the quaternion by the acceleration "
        "(section 4.3), which needs the right Jacobian. The tests check that the result is the thesis's own "
        "finite-difference rows in Table 4.1.",
    ]
    citation = "Stephens, *Recursive Attitude and Rate Estimator (RARE)*, thesis, George Washington University, 2000"
    return Section("GPS phase and Doppler: `rare`, `allegro` and `gps_ekf`", citation, parts)
