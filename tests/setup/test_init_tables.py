"""`init` drafts each shape of table and each form of sensor, and its draft reads the right samples."""

import tomllib

import numpy as np
import openpyxl
import pytest
from scipy.spatial.transform import Rotation

from boresight.pipeline.tools.setup.drafting.draft import draft_mission
from boresight.schemas.mission import load_mission
from tests.setup.missions import excerpt_of
from tests.tables import test_local_time as local_time
from tests.tables import test_shapes as shapes
from tests.tables.test_shapes import ATTITUDES, FIELDS, GYRO, RATES, TRACKER, at, of, text

TRUTH = Rotation.from_quat(ATTITUDES)
CHOICES = {"direction": "body_in_reference", "order": "xyzw", "unit": "rad/s", "euler": "ZYX"}


def drafted(folder, files):
    for name, content in files.items():
        if content is not None:
            (folder / name).write_text(content)
    return draft_mission([str(folder / name) for name in files], str(folder / "mission.toml")).text


def sensors_in(draft):
    return tomllib.loads(draft)["spacecraft"][0]["sensor"]


def values_read(folder, draft, **choices):
    """By kind of sensor, once the user has chosen what is open."""
    for key, value in (CHOICES | choices).items():
        draft = draft.replace(f'{key} = "?"', f'{key} = "{value}"')
    (folder / "mission.toml").write_text(draft)
    excerpt = excerpt_of(load_mission(folder / "mission.toml"))
    return {sensor.kind: excerpt.series(index)[1] for index, sensor in enumerate(excerpt.spacecraft.sensors)}


def assert_reads_the_flight(folder, files):
    values = values_read(folder, drafted(folder, files))
    np.testing.assert_allclose(values["gyro"], RATES, atol=1e-9)
    np.testing.assert_allclose(values["quaternion"], ATTITUDES, atol=2e-8)


TABLES = {name: {"table.txt": own[0]} for name, own in shapes.SHAPES.items() if name != "an array with decimal commas"}
TABLES |= {
    "an unusual value column": {"table.txt": shapes.LONG.replace("value", "Messwert")},
    "a file for each sensor": shapes.files_of([GYRO, TRACKER]),
    "a file for each parameter": shapes.files_of([[name] for name in FIELDS]),
    "named by the file": shapes.files_of([[name] for name in FIELDS], ["value"]),
    "units in cells": {
        "table.txt": text(
            ["time", "gx", "gy", "gz", *TRACKER],
            lambda t, v: [[at(t), *(f"{rate:.9f} °/s" for rate in np.degrees(of(v, GYRO))), *of(v, TRACKER)]],
        )
    },
    "a time that is mostly empty": {
        "table.txt": text(["time", "fix_time", *FIELDS], lambda t, v: [[at(t), at(t) if t % 10 == 0 else "", *of(v)]])
    },
}


@pytest.mark.parametrize("shape", TABLES)
def test_a_shape_is_drafted(tmp_path, shape):
    assert_reads_the_flight(tmp_path, TABLES[shape])


def test_a_workbook_is_drafted(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Time", *FIELDS], *([shapes.moment(t), *of(v)] for t, v in enumerate(shapes.FLIGHT))]:
        book.active.append(row)
    book.save(tmp_path / "export.xlsx")
    assert_reads_the_flight(tmp_path, {"export.xlsx": None})


def test_columns_of_one_name_are_numbered(tmp_path):
    assert '["wx#2", "wy#2", "wz#2"]' in drafted(tmp_path, {"table.csv": shapes.NAMED_TWICE})


@pytest.mark.parametrize(
    ("names", "values"),
    [
        (["roll", "pitch", "yaw"], TRUTH.as_euler("ZYX", degrees=True)[:, ::-1]),
        ([f"A{row}{column}" for row in "123" for column in "123"], TRUTH.as_matrix().reshape(-1, 9)),
        (["q1", "q2", "q3"], ATTITUDES[:, :3]),
    ],
    ids=["Euler angles", "matrix", "three components"],
)
def test_a_form_of_attitude_is_drafted(tmp_path, names, values):
    draft = drafted(tmp_path, {"table.csv": text(["time", *names], lambda t, _: [[at(t), *values[t]]])})
    np.testing.assert_allclose(values_read(tmp_path, draft)["quaternion"], ATTITUDES, atol=1e-7)


def test_increments_skewed_axes_and_wheel_speeds_are_drafted(tmp_path):
    names = [*(f"delta_angle_{n} [arcsec]" for n in "1234"), *(f"rw{n}_speed_rpm" for n in "1234"), *TRACKER]
    rows = text(["time", *names], lambda t, v: [[at(t), *RATES[t], 0.5, 900 + t, 20, -30, 40, *of(v, TRACKER)]])
    draft = drafted(tmp_path, {"table.csv": rows})
    gyro = sensors_in(draft)[0]
    assert (gyro["fields"], gyro["sample"], gyro["unit"], gyro["axes"]) == (names[:4], "increment", "arcsec", "?")
    assert '# unit = "rpm"' in draft
    assert '# wheel_inertia = "?"' in draft


def test_arrays_of_samples_are_drafted_with_their_step_left_open(tmp_path):
    rows = [f"{at(t)};{';'.join(map(str, RATES[t : t + 10].T.tolist()))};0;0.6;0;0.8" for t in range(0, 60, 10)]
    draft = drafted(
        tmp_path, {"table.csv": "\n".join([";".join(["time", *FIELDS]), *rows]).replace(";0.6;0;", ";0;0.6;", 1)}
    )
    assert values_read(tmp_path, draft, step="1 s")["gyro"].tolist() == RATES.tolist()


def test_the_zone_of_local_time_is_left_open(tmp_path):
    content = local_time.local(range(local_time.AUTUMN - 30, local_time.AUTUMN + 30))
    assert 'time = { fields = ["time"], zone = "?" }' in drafted(tmp_path, {"table.csv": content})


@pytest.mark.parametrize("orbit", ["CCSDS_OEM_VERS = 2.0\n", '[{"OBJECT_NAME": "SAT", "MEAN_MOTION": 15.2}]'])
def test_an_omm_or_oem_is_the_orbit(tmp_path, orbit):
    assert 'tle = "orbit.txt"' in drafted(tmp_path, {"table.csv": shapes.LONG, "orbit.txt": orbit})
