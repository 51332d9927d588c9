"""Cases A to D of Choukroun, Bar-Itzhack and Oshman 2006."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.papers.section import Curve, Panel, Plot, Section, Table
from boresight.estimators import Filter, Gyro, Vector
from boresight.estimators.samples import KEY, TIME, pack

RUNS = 100
STEP, STEPS_PER_VECTOR = 0.25, 20
ARCSEC = DEG_PER_HOUR = math.radians(1 / 3600)
START = Rotation.from_quat([0.378, -0.378, 0.756, 0.378])
DRIFT = np.array([1, -1, 0.5]) * DEG_PER_HOUR
ADAPT_FROM = 1000


@dataclass(frozen=True)
class Noise:
    """A row of the paper's Table I, in arcseconds and seconds."""

    readout: float = 0.5
    walk: float = 6
    drift_walk: float = 7e-3
    vector: float = 100

    @property
    def angle_random_walk(self):
        return math.sqrt(self.walk**2 + self.readout**2 / STEP) * ARCSEC


@dataclass(frozen=True)
class Case:
    seconds: int
    truth: Noise
    assumed: Noise
    guess: Rotation = START
    drift_error: float | np.ndarray = 5 * DEG_PER_HOUR
    drift_sigma: float = 200 * DEG_PER_HOUR
    ramp: float = 0.0

    @property
    def vector_times(self):
        return np.arange(1, self.seconds / STEP / STEPS_PER_VECTOR + 1) * STEP * STEPS_PER_VECTOR


A = Case(15_000, Noise(vector=3600), Noise(drift_walk=1e-2, vector=720), Rotation.identity(), DRIFT)
B_ERROR = Rotation.from_quat([0.0985, 0.9853, -0.0985, 0.0985])
B = Case(3600, Noise(), Noise(drift_walk=1e-2), START * B_ERROR.inv(), 200 * DEG_PER_HOUR)
C = Case(2000, Noise(walk=60), Noise(readout=0.05))
D = Case(2000, Noise(), Noise(), ramp=0.01 * DEG_PER_HOUR / STEP)


def _angle(t):
    """The turn about each axis under the rate of (80)."""
    return math.radians(1) * 150 / math.tau * (1 - np.cos(math.tau * t / 150))


def _fly(case, seed):
    """The samples, and the true attitude and drift at each vector."""
    random, noise = np.random.default_rng(seed), case.truth
    t = np.arange(round(case.seconds / STEP) + 1) * STEP
    walk = random.normal(size=(len(t), 3)) * noise.drift_walk * ARCSEC * math.sqrt(STEP)
    drift = DRIFT + np.cumsum(walk, axis=0) + case.ramp * t[:, None]
    rates = ((_angle(t) - _angle(t - STEP)) / STEP)[:, None] + drift
    rates += random.normal(size=rates.shape) * noise.angle_random_walk / math.sqrt(STEP)
    seen = case.vector_times
    attitude = START * Rotation.from_rotvec(np.outer(_angle(seen), np.ones(3)))
    references = random.normal(size=(len(seen), 3))
    references /= np.linalg.norm(references, axis=1, keepdims=True)
    readings = attitude.inv().apply(references) + random.normal(size=references.shape) * noise.vector * ARCSEC
    samples = np.concatenate([pack(t * 1e9, 0, rates, 6), pack(seen * 1e9, 1, np.hstack([readings, references]), 6)])
    return samples[np.lexsort((samples[:, KEY], samples[:, TIME]))], attitude, drift[STEPS_PER_VECTOR::STEPS_PER_VECTOR]


def _filter(case, estimator, **options):
    noise = case.assumed
    gyro = Gyro(
        name="gyro",
        angle_random_walk=noise.angle_random_walk,
        rate_random_walk=noise.drift_walk * ARCSEC,
        bias_sigma=case.drift_sigma,
        sample="mean",
    )
    return Filter(estimator, [gyro, Vector(name="vector", sigma=noise.vector * ARCSEC)], options={"gate": 0, **options})


class Trials:
    """The error after each update, in degrees and degrees per hour, with a row for each run."""

    def __init__(self, case, runs, estimator="qkf", adaptive=None):
        first = _filter(case, estimator)
        second = _filter(case, estimator, adaptive=adaptive) if adaptive else first
        self.t, angles, drifts = case.vector_times, [], []
        for seed in range(runs):
            samples, attitude, drift = _fly(case, seed)
            # The paper's variance of 5 in each component of the quaternion is 20 in each angle.
            state = first.start(case.guess.as_quat(), math.sqrt(20), DRIFT - case.drift_error)
            before, after = np.split(samples, [np.searchsorted(samples[:, TIME], ADAPT_FROM * 10**9, "right")])
            rows = np.concatenate([first.run(state, before).estimates, second.run(state, after).estimates])
            rows = rows[STEPS_PER_VECTOR::STEPS_PER_VECTOR]
            angles.append(np.degrees((attitude.inv() * Rotation.from_quat(rows[:, :4])).magnitude()))
            drifts.append((rows[:, 13:16] - drift) / DEG_PER_HOUR)
        self.angles, self.drifts = np.array(angles), np.array(drifts)

    def within(self, start, end):
        return self.angles[:, (start <= self.t) & (self.t <= end)]

    def mean(self, start, end):
        return float(self.within(start, end).mean())

    def failures(self, start, end):
        return int((self.within(start, end).mean(axis=1) > 1).sum())

    def curve(self, label):
        return Curve(label, self.t, self.angles.mean(axis=0))


def _case_a(runs):
    tuned, honest = Trials(A, runs), Trials(replace(A, assumed=A.truth), runs)
    late = tuned.t >= 7500
    rows = [
        ["Mean error (deg)", 0.2, tuned.mean(7500, 15_000), honest.mean(7500, 15_000)],
        ["Its spread (deg)", 0.08, *(float(x.within(7500, 15_000).std(axis=0).mean()) for x in (tuned, honest))],
        ["Drift error (deg/h)", 0.4, *(float(np.sqrt(np.mean(x.drifts[:, late] ** 2))) for x in (tuned, honest))],
    ]
    return [
        "**Case A** has vectors good to 1 deg, and starts 136 deg off. Figures are from 7,500 s on. The paper tells "
        "its filter that the vectors are good to 0.2 deg. With that tuning we do not quite reach its figures, and the "
        "sigmas cannot be honest; with the true noises we do better than it.",
        Table(["`qkf`", "Paper", "Boresight, the paper's tuning", "Boresight, true noises"], rows),
    ]


def _case_b(runs):
    wide = replace(B, drift_sigma=math.sqrt(5) * math.radians(1))
    trials = {name: (Trials(B, runs, name), Trials(wide, runs, name)) for name in ("qkf", "aekf", "mekf")}
    paper = {"qkf": "converges", "aekf": "97 of 100 fail", "mekf": None}
    rows = [
        [f"`{name}`", paper[name], usual.mean(3000, 3600), usual.failures(3000, 3600), loose.failures(3000, 3600)]
        for name, (usual, loose) in trials.items()
    ]
    header = ["Estimator", "Paper", "Boresight: mean error (deg)", "Failures", "Failures, drift variance 5 (deg/s)²"]
    text = (
        "**Case B** starts 169 deg and 200 deg/h off. A run fails if its mean error after 3,000 s is above 1 deg. The "
        "paper gives the drift variance as 5, with no unit; we use (200 deg/h)², and also try 5 (deg/s)². Our `aekf` "
        "and `mekf` add the second-order term to a vector's noise, so they do not share the failure of its baseline."
    )
    curves = [usual.curve(name) for name, (usual, _) in trials.items()]
    return [text, Table(header, rows)], Panel("Case B: time (s)", "Mean error (deg)", curves, log_y=True)


def _adaptive(case, label, runs):
    fixed, averaged, instant = (Trials(case, runs, adaptive=mode) for mode in (None, True, "instant"))
    curves = [fixed.curve("fixed"), instant.curve("the paper's eta"), averaged.curve("averaged eta")]
    shown = [Curve(curve.label, curve.x[20:], curve.y[20:]) for curve in curves]
    return fixed, instant, averaged, Panel(f"Case {label}: time (s)", "Mean error (deg)", shown)


def reproduce(effort):
    runs = max(2, round(RUNS * effort))
    case_b, panel_b = _case_b(runs)
    c_fixed, c_instant, c_averaged, panel_c = _adaptive(C, "C", runs)
    d_fixed, d_instant, d_averaged, panel_d = _adaptive(D, "D", runs)
    rows = [
        ["C, given the true noises", 0.07, Trials(replace(C, assumed=C.truth), runs).mean(1200, 2000)],
        ["C, before adapting", 0.13, c_fixed.mean(700, 1000)],
        ['C, `adaptive = "instant"`', 0.07, c_instant.mean(1200, 2000)],
        ["C, `adaptive = true`", None, c_averaged.mean(1200, 2000)],
        ["D, at 1,000 s", 0.35, d_fixed.mean(1000, 1000)],
        ['D, `adaptive = "instant"`', 0.1, d_instant.mean(1200, 2000)],
        ["D, `adaptive = true`", None, d_averaged.mean(1200, 2000)],
    ]
    return Section(
        "The quaternion Kalman filter: `qkf` and `aekf`",
        "Choukroun, Bar-Itzhack and Oshman, Novel Quaternion Kalman Filter, 2006",
        [
            "A gyro is read four times a second, and one vector, in a random direction, every 5 s. Each figure is "
            f"from {runs} runs, with the gate off and the paper's starting guess. As printed, the filter is "
            "overconfident: we replace the nearly singular noise of (62g) by rho/4 times the identity, and take the "
            "variance along the quaternion out of the covariance when normalising (62l).",
            *_case_a(runs),
            *case_b,
            "**Cases C and D** turn adaptation on at 1,000 s, and the figures after it are from 1,200 s on. In C the "
            "gyro is ten times noisier than the filter thinks. In D its drift ramps; the paper's 2 deg/h a step cannot "
            'give its own figures, and we use 0.01, which does. `"instant"` is the paper\'s eta (73), from each '
            "residual alone, and `true` is our average over many.",
            Table(["Mean error (deg)", "Paper", "Boresight"], rows),
            Plot("The mean error over all runs.", [panel_b, panel_c, panel_d]),
        ],
    )
