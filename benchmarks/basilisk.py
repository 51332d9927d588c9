"""Accuracy on a truth that is not ours: closed-loop flights of Basilisk (PyPI `bsk`).

`bsk` pins packages that Boresight needs in other versions, so give it an environment of its own:

python -m venv build/bsk && build/bsk/bin/pip install bsk
python -m benchmarks.basilisk --python build/bsk/bin/python [--seeds N] [--cache DIR]

Errors are rms total angles after the first 300 s. NEES is per axis, so 1 is honest.
"""

import argparse
import hashlib
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import campaign
from benchmarks.real_sensors import MOST_MISLEADING, NEES_BOUNDS, SETTLED
from boresight.estimators import Gyro, Quaternion, estimate
from boresight.pipeline.tools.simulator import ARCSEC

SCRIPT = Path(__file__).with_name("basilisk_flight.py")
GYRO_STRIDES = {"10 Hz": 1, "thinned to 1 Hz": 10}


def load_flight(python: str, folder: Path, seed: int, minutes: float) -> dict[str, np.ndarray]:
    path = folder / f"basilisk-{hashlib.sha256(SCRIPT.read_bytes()).hexdigest()[:8]}-{seed}-{minutes:g}.npz"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        try:
            subprocess.run([python, SCRIPT, path, str(seed), str(minutes)], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise SystemExit(f"{error}\nGive --python an interpreter that has the package bsk.") from None
    with np.load(path) as stored:
        return dict(stored)


def score(flight: dict[str, np.ndarray], stride: int = 1, estimator: str = "mekf") -> tuple[float, ...]:
    """The mean square error in arcsec^2, NEES, the shares of misleading and of `nominal` rows, and the resets."""
    walk, bias_sigma, sigma = flight["noise"]
    # Thinning keeps each sample's noise, and so raises the random walk of their sum.
    gyro = Gyro(name="gyro", angle_random_walk=walk * stride**0.5, rate_random_walk=1e-8, bias_sigma=bias_sigma)
    kept = slice(stride - 1, None, stride)
    readings = [
        (gyro, flight["time"][kept], flight["gyro"][kept]),
        (Quaternion(name="tracker", sigma=sigma), flight["tracker_time"], np.roll(flight["tracker_wxyz"], -1, axis=1)),
    ]
    found = estimate(readings, estimator)
    judged = found.time >= SETTLED
    true = Rotation.from_mrp(flight["true_mrp"][np.searchsorted(flight["time"], found.time[judged] - 1e-6)])
    error = (true.inv() * found.rotation[judged]).as_rotvec()
    sigmas, nominal = error / found.attitude_sigma[judged], found.health[judged] == "nominal"
    return (
        3 * np.mean(error**2) / ARCSEC**2,
        np.mean(sigmas**2),
        np.mean(nominal & (abs(sigmas) > campaign.WRONG_SIGMAS).any(axis=1)),
        np.mean(nominal),
        sum(event.kind == "reset" for event in found.events),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--python", default=sys.executable, help="an interpreter that has bsk")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--minutes", type=float, default=60.0)
    parser.add_argument("--estimator", default="mekf")
    parser.add_argument("--cache", type=Path, help="a folder to keep the flights in")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        flights = [load_flight(args.python, args.cache or Path(scratch), n, args.minutes) for n in range(args.seeds)]
    peak = max(np.linalg.norm(flight["true_rate"], axis=1).max() for flight in flights)
    print(f"{args.seeds} flights of {args.minutes:g} minutes, at up to {np.degrees(peak):.1f} deg/s.\n")
    campaign.print_header("Gyro", "Error, arcsec", "NEES", "Misleading", "`nominal`", "Resets")
    short = []
    for name, stride in GYRO_STRIDES.items():
        scores = np.array([score(flight, stride, args.estimator) for flight in flights])
        (square, nees, misleading, nominal), resets = scores[:, :4].mean(axis=0), int(scores[:, 4].sum())
        campaign.print_row(name, f"{square**0.5:.1f}", f"{nees:.2f}", f"{misleading:.2%}", f"{nominal:.1%}", resets)
        if resets or misleading >= MOST_MISLEADING or not NEES_BOUNDS[0] <= nees <= NEES_BOUNDS[1]:
            short.append(name)
    if short:
        raise SystemExit(f"Short of a target: {', '.join(short)}")


if __name__ == "__main__":
    main()
