"""Sensors as they are flown: is the attitude as good as it can be, and are its sigmas honest?

python -m benchmarks.real_sensors [ROW ...] [--seeds N] [--cache DIR]

Each flight lasts two orbits, and is judged after its first 300 s. The error is the rms total angle in arcsec, and NEES
is per axis, so 1 is honest. A row is misleading if it is `nominal` and over 5 sigma wrong about an axis. The reference
is the error of a plain MEKF with extra states, no gate, and the true error statistics, on a flight of the same
description. The optimum is the least that any filter can have on this very flight, where `optimum.py` can say.
A reference below it was luck or another geometry, and the row is then held to the optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from benchmarks import campaign, optimum
from boresight.pipeline.tools import simulator as sim

MINUTES, SETTLED = 190, 300.0
NEES_BOUNDS, MOST_MISLEADING, MOST_EXCESS, MOST_IDEAL_EXCESS = (0.5, 1.5), 0.005, 1.25, 1.10
WORST_FIT, MOST_RMS_FIT = 4.5, 1.5  # in sigmas


class Row(NamedTuple):
    effect: str
    flight: sim.Flight
    reference: float | None  # arcsec; None where the error cannot be seen, and only the sigma can be right
    excess: float = MOST_EXCESS
    has_optimum: bool = False


def tracker(**errors) -> sim.Tracker:
    return sim.Tracker(sigma=("5 arcsec", "5 arcsec", "40 arcsec"), **errors)


def second_tracker(**errors) -> sim.Tracker:
    return tracker(name="tracker2", mounting=(1, 0, 0, 1), **errors)


def mems(**errors) -> sim.Gyro:
    return sim.Gyro(angle_random_walk=4.4e-5, rate_random_walk=1e-7, bias_sigma="100 deg/h", **errors)


_GYRO, _TRACKER, _LATE = sim.Gyro(), tracker(), tracker(time_offset="50 ms")
_ASKEW = second_tracker(misalignment=("40 arcsec", "-40 arcsec", "20 arcsec"))
_SWAP = sim.Outage(sensor="tracker", at=30 * MINUTES), sim.Outage(sensor="tracker2", duration=30 * MINUTES)
_SLOW = tracker(correlated_sigma=("3 arcsec", "3 arcsec", "24 arcsec"), correlated_time=100)
_MAGNETOMETER = sim.magnetometer(offset_error=600 / math.sqrt(3), scale_error=0.02, axis_error=0.005)
_nadir, _slewing = sim.nadir_pointing(MINUTES).with_sensors, sim.retargeting(MINUTES).with_sensors

ROWS = {
    "ideal": Row("None", _nadir(_GYRO, _TRACKER), 6.1, MOST_IDEAL_EXCESS, has_optimum=True),
    "ideal-slewing": Row("None; slewing", _slewing(_GYRO, _TRACKER), 6.1, MOST_IDEAL_EXCESS),
    "gyro-scale": Row(
        "Gyro scale 500 ppm, misalignment 1 mrad; slewing",
        _slewing(sim.Gyro(scale_error=5e-4, axis_error=1e-3), _TRACKER),
        6.2,
    ),
    "mems-scale": Row(
        "MEMS gyro, 1% and 5 mrad; slewing", _slewing(mems(scale_error=0.01, axis_error=5e-3), _TRACKER), 22
    ),
    "two-trackers": Row("Two trackers, 60 arcsec apart", _nadir(_GYRO, _TRACKER, _ASKEW), 3.0),
    "swap": Row("A swap to a spare tracker, 60 arcsec off", _nadir(_GYRO, _TRACKER, _ASKEW).with_faults(*_SWAP), 7.5),
    "late-tags": Row("Tracker tags 50 ms late; slewing", _slewing(_GYRO, _LATE), 6.1),
    "late-spin": Row(
        "The same in a 5 rpm spin", sim.spinning(MINUTES, (0, 0, "5 rpm")).with_sensors(_GYRO, _LATE), None
    ),
    "thermal": Row("Thermal error of 10 arcsec over each orbit", _nadir(_GYRO, tracker(thermal="10 arcsec")), 12),
    "correlated": Row("Tracker error of 0.6 sigma that lasts 100 s", _nadir(_GYRO, _SLOW), 15, has_optimum=True),
    "aberration": Row(
        "Velocity aberration left in the tracker", _nadir(_GYRO, tracker(aberration=True), sim.Position()), 6.1
    ),
    "magnetometer": Row(
        "Magnetometer off by 600 nT and 2%, with MEMS gyro and Sun sensor",
        _nadir(mems(), sim.sun_sensor(), _MAGNETOMETER),
        347,
        has_optimum=True,
    ),
    "saturation": Row(
        "Gyro saturates at 2 deg/s in 3 deg/s slews",
        sim.retargeting(MINUTES, math.radians(3)).with_sensors(sim.Gyro(range="2 deg/s"), _TRACKER),
        160,
    ),
    "resolution": Row(
        "Gyro rate in steps of 0.005 deg/s; slewing", _slewing(sim.Gyro(resolution="0.005 deg/s"), _TRACKER), 15
    ),
    "flicker": Row("MEMS flicker of 5 deg/h", _nadir(mems(flicker="5 deg/h"), _TRACKER), 27),
    "bias-swing": Row("MEMS bias swings 50 deg/h over each orbit", _nadir(mems(thermal="50 deg/h"), _TRACKER), 23),
    "all": Row("Scale, alignment, tags and slow error at once, two trackers", _slewing(*sim.as_flown()), 7.5),
}


class Score(NamedTuple):
    error: float  # arcsec
    nees: float
    misleading: float  # shares of the rows
    nominal: float
    resets: int
    fits: dict[tuple[str, str], float]  # each parameter's last error, in its sigmas


def fly(name: str, seed: int = 0, estimator=None, options=None, cache=None) -> campaign.Flown:
    return campaign.fly(ROWS[name].flight.but(seed=seed), estimator, options, cache)


def score(flown: campaign.Flown) -> Score:
    judged = flown.t >= SETTLED
    error, sigma = flown.error[judged], flown.sigma[judged]
    return Score(
        math.sqrt(3 * np.mean(error**2)) / sim.ARCSEC,
        float(np.mean((error / sigma) ** 2)),
        float(flown.misleading[judged].mean()),
        float(flown.nominal[judged].mean()),
        sum(event.kind == "reset" for event in flown.output.events),
        fit_errors(flown),
    )


def fit_errors(flown: campaign.Flown) -> dict[tuple[str, str], float]:
    """The last value of each fitted parameter that has a constant truth, less that truth, in its own sigmas."""
    fitted = flown.output.calibration
    truth, names = flown.flight.calibration(), [sensor.name for sensor in flown.filter.sensors]
    last = {
        (names[sensor], str(parameter)): (value, sigma)
        for sensor, parameter, value, sigma in zip(fitted.sensor, fitted.parameter, fitted.value, fitted.sigma)  # noqa: B905
    }
    # The scalar part of a quaternion near the identity moves only to second order, which its sigma does not describe.
    return {
        key: float((value - truth[key]) / sigma)
        for key, (value, sigma) in last.items()
        if key in truth and sigma > 0 and not (key[1].startswith("mounting") and abs(truth[key]) > 0.999)
    }


def pooled(scores: list[Score]) -> Score:
    """Over seeds. `fits` has each parameter's rms."""
    errors, nees, misleading, nominal, resets, fits = zip(*scores, strict=True)
    keys = dict.fromkeys(key for each in fits for key in each)
    rms_fits = {key: _rms([each[key] for each in fits if key in each]) for key in keys}
    return Score(_rms(errors), np.mean(nees), np.mean(misleading), np.mean(nominal), sum(resets), rms_fits)


def shortfalls(row: Row, scores: list[Score], least: float = 0.0) -> list[str]:
    total, fits = pooled(scores), [abs(z) for each in scores for z in each.fits.values()]
    met = {
        "error": row.reference is None or total.error <= row.excess * max(row.reference, least),
        "NEES": NEES_BOUNDS[0] <= total.nees <= NEES_BOUNDS[1],
        "misleading": total.misleading < MOST_MISLEADING,
        "resets": total.resets == 0,
        "fits": not fits or (max(fits) <= WORST_FIT and _rms(fits) <= MOST_RMS_FIT),
    }
    return [target for target, is_met in met.items() if not is_met]


def _rms(values) -> float:
    return math.sqrt(np.mean(np.square(values)))


def _fits_cell(scores: list[Score]) -> str:
    fits = [(abs(z), " ".join(key)) for each in scores for key, z in each.fits.items()]
    return "{:.2f} / {:.1f} ({})".format(_rms([z for z, _ in fits]), *max(fits)) if fits else "-"


def main() -> None:
    args = campaign.parse_arguments(__doc__, list(ROWS), seeds=20)
    campaign.print_header(
        "Row",
        "Error",
        "Reference",
        "Optimum",
        "NEES",
        "Misleading",
        "`nominal`",
        "Resets",
        "Fits in sigmas, rms / worst",
        "Short",
    )
    short = []
    for name in args.rows:
        scores = []
        for seed in args.seeds:
            flown = fly(name, seed, args.estimator, cache=args.cache)
            scores.append(score(flown))
            if args.events:
                campaign.print_events(flown.flight, flown.output.events)
        row = ROWS[name]
        least = optimum.least_error(row.flight, SETTLED) if row.has_optimum else 0.0
        total, missed = pooled(scores), shortfalls(row, scores, least)
        figures = f"{total.error:,.1f}", row.reference or "-", f"{least:.1f}" if least else "-", f"{total.nees:.3g}"
        shares = f"{total.misleading:.2%}", f"{total.nominal:.1%}"
        campaign.print_row(name, *figures, *shares, total.resets, _fits_cell(scores), ", ".join(missed))
        short += [name] * bool(missed)
    if short:
        raise SystemExit(f"Short of a target: {', '.join(short)}")


if __name__ == "__main__":
    main()
