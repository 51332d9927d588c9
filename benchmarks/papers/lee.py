"""Lee, Choi, Bang and Park: the spacecraft's dynamics as a model, for low-cost sensors."""

from typing import Any

import numpy as np

from benchmarks.papers.lee_scenario import FILTER_INERTIA, SLEW_AT, STEP, TORQUE_NOISE, T, flights
from benchmarks.papers.section import Cell, Curve, Panel, Plot, Section, Table
from benchmarks.papers.trial import Array, Errors, errors_of, rms, share_within_3_sigma

RUNS = 20
_SETTLED = round(SLEW_AT / STEP)

_NINE = {"states": 9, "torque_noise": TORQUE_NOISE}
_TWELVE = {"torque_noise": TORQUE_NOISE, "disturbance_walk": 1e-6}
_AS_PRINTED = {"inertia_error": 0, "gate": 0}
_FILTERS: dict[str, tuple[str, dict[str, Any]]] = {
    "`mekf`": ("mekf", {}),
    "9 states": ("dynamics", _NINE),
    "12 states": ("dynamics", _TWELVE),
    "9 states, as printed": ("dynamics", _NINE | _AS_PRINTED),
    "12 states, as printed": ("dynamics", _TWELVE | _AS_PRINTED),
    "`dynamics`, name alone": ("dynamics", {}),
}
# For each case, the filters to run and what the paper says of each.
_PAPER: dict[str, dict[str, Cell]] = {
    "pointing": {
        "`mekf`": "0.08 / 0.08 / 0.37; bias 0.015 / 0.015 / 0.017",
        "9 states": "smaller",
        "12 states": "smaller",
        "`dynamics`, name alone": None,
    },
    "disturbed": {"9 states, as printed": None, "12 states": "finds the torque", "`dynamics`, name alone": None},
    "slewing": {
        "`mekf`": None,
        "9 states, as printed": "outside 3 sigma",
        "12 states, as printed": "outside 3 sigma",
        "9 states": None,
        "12 states": None,
        "`dynamics`, name alone": None,
    },
}


def _three_rms(errors: Array) -> str:
    return " / ".join(f"{value:.2g}" if value < 0.1 else f"{value:.3f}" for value in np.degrees(3 * rms(errors)))


def _peak_of_mean(errors: Errors) -> float:
    """The largest error of the mean over the runs, as a share of the 3-sigma bound."""
    return float(np.max(np.abs(errors.attitude.mean(axis=0)) / (3 * errors.attitude_sigma.mean(axis=0))))


def _table(case: str, found: dict[str, Errors]) -> Table:
    header = [case.capitalize(), "Paper", "Boresight: attitude (deg)", "Within 3 sigma"]
    rows = []
    for label, paper in _PAPER[case].items():
        errors = found[label].since(_SETTLED)
        row = [label, paper, _three_rms(errors.attitude), share_within_3_sigma(errors.attitude, errors.attitude_sigma)]
        rows.append(row + ([_peak_of_mean(errors)] if case == "slewing" else [*map(_three_rms, errors[1:3])]))
    return Table(
        header + (["Peak mean error / 3 sigma"] if case == "slewing" else ["Rate (deg/s)", "Bias (deg/s)"]), rows
    )


def _panel(title: str, found: dict[str, Errors], labels: list[str]) -> Panel:
    def thinned(values: Array) -> Array:
        return np.degrees(np.mean(values[:, :, 1].reshape(len(values), -1, 20) ** 2, axis=(0, 2)) ** 0.5)

    t, curves = T.reshape(-1, 20).mean(axis=1), []
    for label in labels:
        curves.append(Curve(label.replace("`", ""), t, thinned(found[label].attitude)))
        curves.append(Curve("its sigma", t, thinned(found[label].attitude_sigma), dashed=True))
    return Panel("time (s)", f"error about y (deg), {title}", curves, log_y=True)


def reproduce(effort: float) -> Section:
    count = max(2, round(RUNS * effort))
    found = {
        case: {label: errors_of(*_FILTERS[label], FILTER_INERTIA, runs) for label in _PAPER[case]}
        for case, runs in flights(count).items()
    }
    return Section(
        "Dynamics with low-cost sensors: `dynamics`",
        "Lee, Choi, Bang and Park, *Kalman Filtering for Spacecraft Attitude Estimation by Low-Cost Sensors*",
        [
            "The spacecraft and sensors are the paper's (Table 1, eq. 94), sampled at 4 Hz. The filter's inertia is "
            "diagonal and 10% too large. The paper gives no controller, so ours is PD, and the filter knows the "
            "commanded torque. Each figure is three times the rms error about x / y / z, from 600 s to 1800 s, over "
            f"{count} runs. Rows with a number of states are given the paper's torque noise; with its name alone, "
            "`dynamics` has 12 states and finds the noise itself.",
            _table("pointing", found["pointing"]),
            "The paper's figures for the gyro-driven filter are met only roughly. About x and y they are nearer to "
            "that filter's steady state before an update, and ours are after it. The dynamics hardly make the bias "
            "more accurate, though the paper says they do: its random walk and the gyro's noise set that error.",
            "With an unknown steady torque of 0.15 mN m, nine states at the paper's noise are wrong and do not know "
            "it.",
            _table("disturbed", found["disturbed"]),
            "In a slew of 30 deg at 600 s, the printed filter leaves its bounds, as the paper reports, because of the "
            "error in its inertia. Ours adds process noise in step with the change of rate that it has modelled, which "
            "is none while the spacecraft points.",
            _table("slewing", found["slewing"]),
            Plot(
                "Attitude error, rms over the runs, and the filter's own sigma.",
                [
                    _panel("pointing", found["pointing"], ["`mekf`", "`dynamics`, name alone"]),
                    _panel("slewing", found["slewing"], ["12 states, as printed", "`dynamics`, name alone"]),
                ],
            ),
        ],
    )
