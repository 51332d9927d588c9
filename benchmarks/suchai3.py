"""How well SUCHAI-3's attitude, from its gyro and magnetometer alone, predicts the Sun sensors that it did not use."""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import erfa
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from benchmarks.papers import page
from benchmarks.papers.section import Cell, Curve, Panel, Plot, Table
from boresight.estimators.references import References
from boresight.estimators.samples import pack
from boresight.estimators.sensors import Vector
from boresight.pipeline.app.run import run
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.mission import Mission, Spacecraft, load_mission
from boresight.schemas.time import SECOND, tai_from_unix

Array = NDArray[np.float64]

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "suchai3.toml"
FACES = ["sun3", "sun2", "sun4"]  # -x, -y and -z
# Full sunlight reads about 550, and a face that sees only the Earth up to about this.
EARTHSHINE = 150
WHITE_GYRO_NOISE = np.radians(0.09)


@dataclass(frozen=True)
class Comparison:
    """The nominal rows of one pass that are in sunlight. Directions are in body axes, and angles in degrees."""

    minutes: Array
    currents: Array
    predicted_sun: Array
    sigma: Array  # of the predicted direction: the root sum of squares of its two axes
    sensor_conflict: Array  # the measured angle between the Sun and the field, less the modelled one

    @property
    def is_lit(self) -> NDArray[np.bool_]:
        """Where the Sun is on all three faces, which then give its direction."""
        return (self.currents > EARTHSHINE).all(axis=1)

    @property
    def error(self) -> Array:
        return np.degrees(erfa.sepp(-self.currents, self.predicted_sun))[self.is_lit]

    @property
    def correlation(self) -> float:
        """Between each face's current and the cosine of the predicted Sun on it."""
        return np.corrcoef(self.currents.ravel(), np.maximum(-self.predicted_sun, 0).ravel())[0, 1]


def compare(archive: Archive, craft: Spacecraft) -> Comparison:
    readings = pd.read_csv(craft.sources[0].path).drop_duplicates("timestamp")
    readings["tai_ns"] = tai_from_unix(readings.timestamp * SECOND)
    rows = archive.table("estimates", craft.name).to_pandas().merge(readings, on="tai_ns")
    rows["minutes"] = (rows.timestamp - rows.timestamp.min()) / 60
    rows = rows[(rows.health == "nominal") & ~np.isnan(_modelled("sun", craft, rows)[:, 0])]

    sun, field = _modelled("sun", craft, rows), _modelled("magnetic", craft, rows)
    predicted = Rotation.from_quat(np.array(rows[["qx", "qy", "qz", "qw"]])).inv().apply(sun)
    variance = (rows[["sigma_ax", "sigma_ay", "sigma_az"]].to_numpy() ** 2 * (1 - predicted**2)).sum(axis=1)
    magnetometer, currents = craft.sensors[1], rows[FACES].to_numpy(float)
    measured_field = (rows[list(magnetometer.fields)].to_numpy() - magnetometer.offset) @ np.array(magnetometer.scale).T
    conflict = erfa.sepp(-currents, measured_field) - erfa.sepp(sun, field)
    return Comparison(rows.minutes.to_numpy(), currents, predicted, np.degrees(np.sqrt(variance)), np.degrees(conflict))


def _modelled(reference: str, craft: Spacecraft, rows: pd.DataFrame) -> Array:
    references = References([Vector(name=reference, sigma=1.0, reference=reference)], Path(craft.tle).read_text())
    found = references.run(np.zeros(references.state_size), pack(rows.tai_ns, 0, np.ones((len(rows), 3)), 3))[0]
    return found / np.linalg.norm(found, axis=1, keepdims=True)


def run_and_compare(mission: Mission) -> dict[str, Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        run(mission, Path(folder) / "out")
        archive = Archive(Path(folder) / "out")
        return {craft.name.removeprefix("suchai3_"): compare(archive, craft) for craft in mission.spacecraft}


def _with_white_noise_only(mission: Mission) -> Mission:
    fleet = []
    for craft in mission.spacecraft:
        gyro = craft.sensors[0].model_copy(update={"angle_random_walk": WHITE_GYRO_NOISE})
        fleet.append(craft.model_copy(update={"sensors": (gyro, *craft.sensors[1:])}))
    return mission.with_spacecraft(tuple(fleet))


def _figures(found: Comparison, naive: Comparison) -> dict[str, Cell]:
    figures: dict[str, Cell] = {
        "Nominal rows in sunlight": len(found.minutes),
        "Correlation of measured and predicted currents": found.correlation,
        "Rows with the Sun on all three faces": int(found.is_lit.sum()),
    }
    if not found.is_lit.any():
        return figures
    return figures | {
        "Median angle from predicted to measured Sun, deg": np.median(found.error),
        "95th percentile, deg": np.percentile(found.error, 95),
        "Median conflict between the sensors themselves, deg": np.median(abs(found.sensor_conflict[found.is_lit])),
        "Median sigma of the predicted direction, deg": np.median(found.sigma[found.is_lit]),
        "Rms of angle over sigma (1 is honest)": _honesty(found),
        "The same, given only the gyro's white noise": _honesty(naive),
    }


def _honesty(found: Comparison) -> float:
    return np.sqrt(np.mean((found.error / found.sigma[found.is_lit]) ** 2))


def _plot(found: Comparison) -> Plot:
    minutes, early = found.minutes[found.is_lit], slice(300, 330)
    seconds = (found.minutes[early] - found.minutes[early][0]) * 60
    full_sun = np.median(np.linalg.norm(found.currents[found.is_lit], axis=1))
    currents = []
    for axis in (0, 1):
        predicted = full_sun * np.maximum(-found.predicted_sun[early, axis], 0)
        currents.append(Curve(f"-{'xyz'[axis]} face, measured", seconds, found.currents[early, axis]))
        currents.append(Curve("predicted", seconds, predicted, dashed=True))
    # A line must not cross the eclipse.
    minutes = np.where(np.diff(minutes, append=minutes[-1]) > 2, np.nan, minutes)
    angles = [
        Curve("angle to the measured Sun", minutes, found.error),
        Curve("sigma", minutes, found.sigma[found.is_lit]),
    ]
    return Plot("", [Panel("s", "current", currents), Panel("min", "deg", angles)])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.suchai3", description=__doc__)
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the pass of 2023-09-04")
    arguments = parser.parse_args()
    mission = load_mission(EXAMPLE)
    passes, naive = run_and_compare(mission), run_and_compare(_with_white_noise_only(mission))
    columns = [_figures(passes[date], naive[date]) for date in passes]
    rows = [[name, *(column.get(name) for column in columns)] for name in max(columns, key=len)]
    print(page.table(Table(["Pass", *passes], rows)))
    if arguments.plot:
        page.draw(_plot(passes["20230904"]), arguments.plot)


if __name__ == "__main__":
    main()
