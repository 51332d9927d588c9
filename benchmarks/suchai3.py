"""How well SUCHAI-3's attitude, from its gyro and magnetometer alone, predicts the Sun sensors that it did not use."""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import erfa
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from benchmarks.papers import page
from benchmarks.papers.section import Cell, Curve, Panel, Plot, Table
from boresight.estimators.conditioning.modelled import References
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
# The magnetometer's whole error, as `boresight calibrate` finds it, taken as white noise.
AS_WHITE = {"sigma": np.radians(4), "correlated_sigma": (0.0, 0.0, 0.0)}


@dataclass(frozen=True)
class Comparison:
    """The nominal rows of one pass that are in sunlight. Directions are in body axes, and angles in degrees."""

    minutes: Array
    currents: Array
    predicted_sun: Array
    sigma: Array  # of the predicted direction: the root sum of squares of its two axes
    sensor_conflict: Array  # the measured angle between the Sun and the field, less the modelled one
    # Of the whole pass. An honesty is the rms of an error over its sigma.
    nominal_share: float
    spin_axis_wander: float
    spin_axis_honesty: float
    diode_honesty: float

    @property
    def is_lit(self) -> NDArray[np.bool_]:
        """Where the Sun is on all three faces, which then give its direction."""
        return (self.currents > EARTHSHINE).all(axis=1)

    @property
    def error(self) -> Array:
        return np.degrees(erfa.sepp(-self.currents, self.predicted_sun))[self.is_lit]

    @property
    def honesty(self) -> float:
        return _rms(self.error / self.sigma[self.is_lit])

    @property
    def correlation(self) -> float:
        """Between each face's current and the cosine of the predicted Sun on it."""
        return np.corrcoef(self.currents.ravel(), np.maximum(-self.predicted_sun, 0).ravel())[0, 1]


def compare(archive: Archive, craft: Spacecraft) -> Comparison:
    readings = pd.read_csv(craft.sources[0].path).drop_duplicates("timestamp")
    readings["tai_ns"] = tai_from_unix(readings.timestamp * SECOND)
    rows = archive.table("estimates", craft.name).to_pandas().merge(readings, on="tai_ns")
    rows["minutes"] = (rows.timestamp - rows.timestamp.min()) / 60
    nominal_share, rows = np.mean(rows.health == "nominal"), rows[rows.health == "nominal"]
    attitude = Rotation.from_quat(np.array(rows[["qx", "qy", "qz", "qw"]]))
    variance = rows[["sigma_ax", "sigma_ay", "sigma_az"]].to_numpy() ** 2

    rate = np.array(rows[["wx", "wy", "wz"]])
    spin_axis = erfa.pn(attitude.apply(rate))[1]
    wander = erfa.sepp(spin_axis, spin_axis.mean(axis=0))
    updates = archive.table("innovations", craft.name).to_pandas().query("sensor == 'sun'")
    updates = updates[updates.tai_ns.isin(rows.tai_ns)]

    sun, field = (attitude.inv().apply(_modelled(name, craft, rows)) for name in ("sun", "magnetic"))
    by_day, currents = ~np.isnan(sun[:, 0]), rows[FACES].to_numpy(float)
    return Comparison(
        rows.minutes.to_numpy()[by_day],
        currents[by_day],
        sun[by_day],
        np.degrees(_sigma_of(sun, variance))[by_day],
        np.degrees(erfa.sepp(-currents, field) - erfa.sepp(sun, field))[by_day],
        nominal_share,
        np.degrees(_rms(wander)),
        _rms(wander / _sigma_of(erfa.pn(rate)[1], variance)),
        np.sqrt(updates.nis.sum() / updates.dof.sum()),
    )


def _sigma_of(direction: Array, variance: Array) -> Array:
    """The root sum of squares about the two axes across it."""
    return np.sqrt((variance * (1 - direction**2)).sum(axis=1))


def _rms(values: Array) -> float:
    return np.sqrt(np.mean(values**2))


def _modelled(reference: str, craft: Spacecraft, rows: pd.DataFrame) -> Array:
    references = References([Vector(name=reference, sigma=1.0, reference=reference)], Path(craft.tle).read_text())
    found = references.run(np.zeros(references.state_size), pack(rows.tai_ns, 0, np.ones((len(rows), 3)), 3))[0]
    return found / np.linalg.norm(found, axis=1, keepdims=True)


def run_and_compare(mission: Mission) -> dict[str, Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        run(mission, Path(folder) / "out")
        archive = Archive(Path(folder) / "out")
        return {craft.name.removeprefix("suchai3_"): compare(archive, craft) for craft in mission.spacecraft}


def changed(mission: Mission, name: str, **keys: object) -> Mission:
    fleet = []
    for craft in mission.spacecraft:
        sensors = tuple(sensor.model_copy(update=keys if sensor.name == name else {}) for sensor in craft.sensors)
        fleet.append(craft.model_copy(update={"sensors": sensors}))
    return mission.with_spacecraft(tuple(fleet))


def _figures(found: Comparison, white: Comparison, scaled: Comparison, fused: Comparison) -> dict[str, Cell]:
    def when_lit(figure: Callable[[], float]) -> Cell:
        return figure() if found.is_lit.any() else None

    return {
        "Share of rows that are nominal": found.nominal_share,
        "Correlation of measured and predicted currents": found.correlation,
        "Median sigma of the predicted Sun, deg": np.median(found.sigma),
        "Rows with the Sun on all three faces": int(found.is_lit.sum()),
        "Median angle from predicted to measured Sun, deg": when_lit(lambda: np.median(found.error)),
        "95th percentile, deg": when_lit(lambda: np.percentile(found.error, 95)),
        "Median conflict between the sensors themselves, deg": when_lit(
            lambda: np.median(abs(found.sensor_conflict[found.is_lit]))
        ),
        "Rms of the spin axis about its mean, deg": found.spin_axis_wander,
        "Over sigma: angle to the Sun": when_lit(lambda: found.honesty),
        "Over sigma: each lit diode's residual": found.diode_honesty,
        "Over sigma: spin axis": found.spin_axis_honesty,
        "Errors taken as white: nominal": white.nominal_share,
        "Errors taken as white: diodes over sigma": white.diode_honesty,
        "Scale estimated too: median angle, deg": np.median(scaled.error) if scaled.is_lit.any() else None,
        "Scale estimated too: diodes over sigma": scaled.diode_honesty,
        "Diodes fused: nominal": fused.nominal_share,
        "Diodes fused: median sigma of the Sun, deg": np.median(fused.sigma),
        "Diodes fused: spin axis over sigma": fused.spin_axis_honesty,
    }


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
    white, scaled = changed(mission, "magnetometer", **AS_WHITE), changed(mission, "magnetometer", scale_sigma=0.02)
    passes, *variants = map(run_and_compare, (mission, white, scaled, changed(mission, "sun", use="fuse")))
    columns = [_figures(passes[date], *(variant[date] for variant in variants)) for date in passes]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print(page.table(Table(["Pass", *passes], rows)))
    if arguments.plot:
        page.draw(_plot(passes["20230904"]), arguments.plot)


if __name__ == "__main__":
    main()
