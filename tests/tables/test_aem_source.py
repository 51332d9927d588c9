"""AEM files as a source, against the standard's examples and the ccsds-ndm package."""

import gzip

import numpy as np
import pytest
from ccsds_ndm.ndm_io import NdmIo
from scipy.spatial.transform import Rotation

from boresight.schemas.errors import BoresightError, UsageError
from tests.support import shared_data
from tests.tables.reading import CLEAN, FIRST_NS, SENSORS, drain, mission_for, read, read_folder

SENSOR = '[[spacecraft.sensor]]\nname = "attitude"\nkind = "quaternion"\nsigma = "0.1 deg"\n'
AEM = """CCSDS_AEM_VERS = 1.0
META_START
OBJECT_NAME = ONE
REF_FRAME_A = EME2000
REF_FRAME_B = SC_BODY_1
ATTITUDE_DIR = A2B
TIME_SYSTEM = UTC
ATTITUDE_TYPE = QUATERNION
QUATERNION_TYPE = LAST
META_STOP
DATA_START
COMMENT turned about y
2024-03-15T10:00:00.25 0 0.6 0 0.8
DATA_STOP
"""
SWAPPED = AEM.replace("_A =", "_C =").replace("_B =", "_A =").replace("_C =", "_B =")


def example(tmp_path, number, **keys):
    return drain(
        mission_for(shared_data(f"aem/AEMExample{number}"), sensors=SENSOR, folder=tmp_path, **keys), reopen=True
    )


@pytest.mark.parametrize(
    ("name", "count", "inverted"),
    [("01.txt", 8, False), ("04.txt", 13, False), ("07.txt", 3, False), ("08.txt", 4, False), ("13.xml", 7, True)],
)
def test_the_quaternion_examples_read_as_in_another_parser(tmp_path, name, count, inverted):
    segments = NdmIo().from_path(shared_data(f"aem/AEMExample{name}")).body.segment
    states = [
        state
        for s in segments
        for state in (own.quaternion_state or own.quaternion_derivative for own in s.data.attitude_state)
        if (s.metadata.useable_start_time or "") <= state.epoch <= (s.metadata.useable_stop_time or "9")
    ]
    theirs = Rotation.from_quat([[q.q1, q.q2, q.q3, q.qc] for q in (state.quaternion for state in states)])
    result = example(tmp_path, name)
    assert result.totals == (len(states), count - len(states), 0)
    assert (Rotation.from_quat(result.values) * (theirs if inverted else theirs.inv())).magnitude().max() < 1e-14
    epochs = np.array([state.epoch for state in states], "datetime64[ns]")
    assert np.diff(result.times).tolist() == np.diff(epochs).astype(int).tolist()


def test_a_mixed_file_gives_its_quaternions_and_accounts_for_the_rest(tmp_path):
    result = example(tmp_path, "14.txt")
    assert (sum(result.totals), result.totals[1]) == (51, 0)
    assert {letter.reason.partition(";")[0] for letter in result.dead_letters} == {
        f"ATTITUDE_TYPE is {kind}" for kind in ("EULER_ANGLE/DERIVATIVE", "SPIN/NUTATION_MOM", "EULER_ANGLE/ANGVEL")
    }
    np.testing.assert_allclose(result.values[0], [0.171010, -0.030154, 0.336824, 0.925417], atol=1e-6)


@pytest.mark.parametrize(("name", "kind"), [("03.xml", "SPIN"), ("05.txt", "EULER_ANGLE"), ("11.xml", "EULER_ANGLE")])
def test_other_attitude_types_are_refused(tmp_path, name, kind):
    with pytest.raises(BoresightError, match=f"ATTITUDE_TYPE is {kind}.*only QUATERNION"):
        example(tmp_path, name)


def test_a_rotating_frame_is_read_alone_and_refused_beside_inertial_physics(tmp_path, capsys):
    assert example(tmp_path, "09.txt").totals == (2, 2, 0)
    assert "not inertial" in "".join(capsys.readouterr())
    with pytest.raises(UsageError, match="ITRF-93"):
        example(tmp_path, "09.txt", name='"sat"\ninertia = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]')


@pytest.mark.parametrize(
    ("content", "y", "shift_s"),
    [
        (AEM, 0.6, 0),
        (AEM.replace("A2B", "B2A"), -0.6, 0),
        (SWAPPED, -0.6, 0),
        (SWAPPED.replace("A2B", "B2A"), 0.6, 0),
        (AEM.replace("LAST", "first").replace("0 0.6 0 0.8", "0.8 0 0.6 0"), 0.6, 0),
        (AEM.replace("UTC", "GPS").replace("03-15", "075"), 0.6, -18),
        (AEM.replace("1.0", "2.0").replace("ATTITUDE_DIR = A2B", "").replace("QUATERNION_TYPE = LAST", ""), 0.6, 0),
        (gzip.compress(AEM.replace("\n", "\r\n").encode("utf-16")), 0.6, 0),
    ],
    ids=range(8),
)
def test_the_file_says_how_to_read_it(tmp_path, content, y, shift_s):
    result = read(tmp_path, content, sensors=SENSOR)
    assert (result.values.tolist(), result.times) == ([[0, y, 0, 0.8]], [FIRST_NS + shift_s * 10**9])


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [("EME2000", "TOD", "began with"), ("ONE", "TWO", "began with"), ("UTC", "UT1", "UT1"), (" 0.8", "", "3 values")],
)
def test_a_segment_that_does_not_go_with_the_first_is_rejected(tmp_path, old, new, reason):
    result = read(tmp_path, AEM + AEM.replace(old, new), sensors=SENSOR)
    assert (result.totals, result.dead_letters[0].offset) == ((1, 0, 1), 27)
    assert reason in result.dead_letters[0].reason


def test_a_record_that_is_cut_short_is_not_taken_for_a_whole_one(tmp_path):
    [letter] = read(tmp_path, AEM.replace("0.8\nDATA_STOP\n", "0.79"), sensors=SENSOR).dead_letters
    assert letter.reason == "the file ends within the record"


def test_objects_can_be_selected_by_name(tmp_path):
    select = 'select = { field = "OBJECT_NAME", value = "{name}" }'
    result = read(tmp_path, AEM.replace("ONE", "TWO") + AEM, sensors=SENSOR, name='["one", "two"]', source=select)
    assert result.spacecraft.tolist() == [1, 0]


def test_an_aem_and_a_table_are_not_taken_for_each_other(tmp_path):
    with pytest.raises(UsageError, match='not an AEM file, so sensor "attitude" needs the keys "fields"'):
        read(tmp_path, CLEAN, sensors=SENSOR)
    with pytest.raises(UsageError, match="gives only quaternions"):
        read(tmp_path, AEM, sensors=SENSORS)


@pytest.mark.parametrize(
    ("content", "message"),
    [('<!DOCTYPE a [<!ENTITY e "x">]><aem version="1.0">&e;</aem>', "entities"), ("<aem ><body>", "not well-formed")],
)
def test_bad_xml_is_refused(tmp_path, content, message):
    with pytest.raises(BoresightError, match=message):
        read(tmp_path, content, sensors=SENSOR)


@pytest.mark.parametrize(
    ("content", "message"),
    [("<a>" * 100_000, "nested more than 32 deep"), (f"<a>{'x' * 1000}</a>" * 3000, "no attitude record")],
    ids=["deep", "wide"],
)
def test_xml_that_would_fill_the_memory_is_refused_at_once(tmp_path, content, message):
    with pytest.raises(BoresightError, match=message):
        read(tmp_path, gzip.compress(f'<aem version="1.0">{content}'.encode()), sensors=SENSOR, source="watch = true")


def test_padding_outside_the_useable_span_is_ignored(tmp_path):
    def segment(start, stop, quaternion):
        span = f"USEABLE_START_TIME = 2024-03-15T10:00:0{start}.25\nUSEABLE_STOP_TIME = 2024-075T10:00:0{stop}.25\n"
        records = "".join(f"2024-03-15T10:00:0{second}.25 {quaternion}\n" for second in range(6))
        return AEM.replace("META_STOP", f"{span}META_STOP").replace("2024-03-15T10:00:00.25 0 0.6 0 0.8\n", records)

    result = read(tmp_path, segment(0, 2, "0 0.6 0 0.8") + segment(3, 5, "0 0.8 0 0.6"), sensors=SENSOR)
    assert (result.totals, result.times) == ((6, 6, 0), [FIRST_NS + second * 10**9 for second in range(6)])
    assert result.values[:, 1].tolist() == [0.6] * 3 + [0.8] * 3


def test_j2000_is_eme2000(tmp_path):
    assert read(tmp_path, AEM + AEM.replace("EME2000", "J2000"), sensors=SENSOR).totals == (2, 0, 0)


def test_a_file_in_another_frame_than_the_first_is_rejected(tmp_path, warnings):
    files = {"1.aem": AEM, "2.aem": AEM.replace("EME2000", "TOD"), "3.aem": AEM.replace("EME2000", "J2000")}
    result = read_folder(tmp_path, files, sensors=SENSOR)
    assert (result.totals, warnings()) == ((2, 0, 1), ["an AEM segment is rejected"])
    assert f"is in TOD, SC_BODY_1, but {tmp_path}/exports/1.aem in EME2000" in result.dead_letters[0].reason


def test_the_ecliptic_frame_of_j2000_is_not_eme2000(tmp_path):
    result = read(tmp_path, AEM + AEM.replace("EME2000", "J2000_ECLIPTIC"), sensors=SENSOR)
    assert result.totals == (1, 0, 1)


@pytest.mark.parametrize("frame", ["TOD", "J2000_ECLIPTIC"])
@pytest.mark.parametrize(
    "keys",
    [
        'kind = "vector"\nfields = ["x", "y", "z"]\nreference = "sun"',
        'kind = "photodiode"\nfields = ["x"]\nnormals = [[1, 0, 0]]\nfull_scale = 1',
        'kind = "quaternion"\nfields = ["x", "y", "z"]\norder = "xyzw"\ndirection = "body_in_reference"\n'
        'relative_to = "lvlh"',
    ],
    ids=["vector", "photodiode", "lvlh"],
)
def test_another_inertial_frame_is_refused_beside_whatever_is_modelled_in_gcrf(tmp_path, keys, frame):
    other = '[[spacecraft.source]]\nname = "other"\npath = "other.csv"\n'
    other += f'[[spacecraft.sensor]]\nname = "other"\nsource = "other"\ntime.fields = ["t"]\nsigma = 0.01\n{keys}\n'
    with pytest.raises(UsageError, match=f"the attitude is in {frame}, which does not go with"):
        read(tmp_path, AEM.replace("EME2000", frame), source='name = "aem"', sensors=f'{SENSOR}source = "aem"\n{other}')
