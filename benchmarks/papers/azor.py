"""Azor, Bar-Itzhack, Deutschmann and Harman: the rate from quaternions, with and without the dynamics."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.papers.azor_scenario import CORRELATION_TIME, FILTER_INERTIA, T, flights
from benchmarks.papers.section import Cell, Curve, Panel, Plot, Section, Table
from benchmarks.papers.trial import Array, Errors, errors_of, rms, share_within_3_sigma

RUNS = 20
_SETTLED = {1: 100, 30: 200}  # the paper's first time to count, for each step of the tracker

_AS_PRINTED = {"process_noise": 1e-5, "correlation_time": 1000, "gate": 0}
# The label, estimator and options; then the paper's figures for updates every 1 s and every 30 s.
_CASES: list[tuple[str, str, dict[str, Any], Cell, Cell]] = [
    ("`pselika`", "pselika", {}, 1.5311e-3, None),
    ("`pselika`, differences taken as white", "pselika", {"differences": "white"}, 1.5311e-3, None),
    ("`sdare`", "sdare", {}, 1.4550e-3, None),
    ("`augmented`", "augmented", {}, 6.1839e-4, 1.7975e-3),
    ("`markov`", "markov", {}, "as `augmented`", 3.9136e-2),
    ("`markov`, fixed noise and no gate", "markov", _AS_PRINTED, "as `augmented`", 3.9136e-2),
    ("`markov` with the wheels as input", "markov", {"inputs": True}, "as `augmented`", 3.9136e-2),
]


def figure_of_merit(rate_errors: Array) -> float:
    """The rms length of the rate error, in deg/s."""
    return float(np.degrees(np.linalg.norm(rms(rate_errors))))


def _raw_errors(runs: list) -> Array:
    """Of the rate from each pair of quaternions (eq. 21), at the later one."""

    def errors(truth: Any, streams: list) -> Array:
        measured = Rotation.from_quat(streams[0].values)
        return (measured[:-1].inv() * measured[1:]).as_rotvec() / np.diff(T)[:, None] - truth.rate[1:]

    return np.array([errors(*run) for run in runs])


def _table(step: int, runs: list, found: dict[str, Errors]) -> Table:
    first = _SETTLED[step]
    rows: list[list[Cell]] = []
    if step == 1:
        rows.append(["Raw differences", 7.3998e-3, figure_of_merit(_raw_errors(runs)[:, first:]), None])
    for label, _, _, *paper in _CASES:
        errors = found[label].since(first)
        inside = share_within_3_sigma(errors.rate, errors.rate_sigma)
        rows.append([label, paper[step != 1], figure_of_merit(errors.rate), inside])
    return Table([f"Updates every {step} s", "Paper (deg/s)", "Boresight (deg/s)", "Within 3 sigma"], rows)


def _coloured_table(count: int) -> Table:
    runs, rows = flights(count, 1, coloured=True), []
    for label, options in ("Without", {}), ("With", {"coloured_noise": 1, "coloured_time": CORRELATION_TIME}):
        errors = errors_of("augmented", options, FILTER_INERTIA, runs).since(_SETTLED[1])
        inside = share_within_3_sigma(errors.attitude, errors.attitude_sigma)
        rows.append([label, "no figure", figure_of_merit(errors.rate), inside])
    return Table(["Coloured-noise states", "Paper", "Boresight (deg/s)", "Attitude within 3 sigma"], rows)


def _panel(step: int, found: dict[str, Errors]) -> Panel:
    def curve(name: str) -> Curve:
        squares = np.mean(np.sum(found[f"`{name}`"].rate[:, 1:] ** 2, axis=2), axis=0)
        return Curve(
            name, T[1:].reshape(-1, 10).mean(axis=1)[4:], np.degrees(squares.reshape(-1, 10).mean(1)[4:] ** 0.5)
        )

    curves = [curve(name) for name in ("augmented", "pselika", "markov")]
    return Panel("time (s)", f"rate error (deg/s), updates every {step} s", curves, log_y=True)


def reproduce(effort: float) -> Section:
    count = max(2, round(RUNS * effort))
    runs = {step: flights(count, step) for step in _SETTLED}
    found = {
        step: {label: errors_of(name, options, FILTER_INERTIA, runs[step]) for label, name, options, *_ in _CASES}
        for step in _SETTLED
    }
    return Section(
        "Rate from quaternions: `pselika`, `sdare`, `augmented`, `markov`",
        "Azor, Bar-Itzhack, Deutschmann and Harman, *Angular-Rate Estimation Using Quaternion Measurements*",
        [
            "The paper uses RXTE flight data and gives no parameters, so its figures cannot be reproduced, only set "
            "beside those of a like flight. Ours lasts 2000 s: the wheels slew a spacecraft of RXTE's size at 0.1 "
            "deg/s from 400 s to 1360 s, under an unknown torque of 2 mN m. The filter's inertia is 2% too large, "
            "and it reads the wheels each second. The tracker's noise is chosen to give the paper's error for raw "
            "differences. The figure of merit is the paper's: the rms length of the rate error from 100 s on, or "
            f"from 200 s with sparse updates. It is taken each second, over {count} runs. Each estimator runs with "
            "its name alone, and so finds its own process noise, unless its row says otherwise.",
            _table(1, runs[1], found[1]),
            _table(30, runs[30], found[30]),
            "The paper's ranking holds. Its finding that the Markov model is as good as the dynamics at 1 s does not: "
            "that model cannot foresee a slew. With sparse updates `markov` also pays for its gate, which takes the "
            "first reading of a slew for an outlier until the next confirms it.",
            "`pselika` and `sdare` compare each difference with the model's mean rate, which removes its lag, and "
            "allow for the noise that successive differences share. `sdare` solves the discrete Riccati equation, "
            "because the printed gain (eq. 15) is unstable with sparse updates. `augmented` turns its covariance "
            "with the body, a term that eq. 28 leaves out.",
            Plot(
                "Rate error, rms over the runs. The peaks are the two ends of the slew.",
                [*map(_panel, found, found.values())],
            ),
            f"Here the tracker has a second error, as large as its white one, that lasts {CORRELATION_TIME:g} s. The "
            "coloured-noise states of `augmented` (eq. 32) matter for an honest attitude sigma more than for the rate.",
            _coloured_table(count),
        ],
    )
