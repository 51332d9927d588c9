"""`change` tables give a spacecraft a timeline."""

import math

import pytest

from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Mission, load_mission
from boresight.schemas.time import EARLIEST, utc_text

MISSION = """
[[spacecraft]]
name = "sat1"

[[spacecraft.source]]
path = "*.bin"
xtce = "v1.xml"
{source}

[[spacecraft.sensor]]
name = "imu"
kind = "gyro"
packet = "IMU"
fields = ["X", "Y", "Z"]
time = {{ fields = ["SEC"], units = ["s"], epoch = "1958-01-01", scale = "tai" }}
angle_random_walk = 1e-5
{sensor}
"""
CHANGE = "[[spacecraft.sensor.change]]\n"
IN_MARCH = CHANGE + 'from = "2026-03-01"\n'


def load(folder, sensor="", source=""):
    (folder / "mission.toml").write_text(MISSION.format(sensor=sensor, source=source))
    return load_mission(folder / "mission.toml")


def test_each_change_applies_from_its_time_on_top_of_earlier_ones(tmp_path):
    mission = load(
        tmp_path,
        CHANGE + 'from = 2026-04-01T02:00:00+02:00\ntime = { offset = "0.5 s" }\n' + IN_MARCH + 'unit = "deg/s"',
        '[[spacecraft.source.change]]\nfrom = "2026-03-01T00:00:00Z"\nxtce = "v2.xml"',
    )
    starts, versions = zip(*mission.spacecraft[0].timeline(), strict=True)
    assert starts[0] == EARLIEST
    assert list(map(utc_text, starts[1:])) == ["2026-03-01T00:00:00.000Z", "2026-04-01T00:00:00.000Z"]
    gyros = [craft.sensors[0] for craft in versions]
    assert [gyro.unit for gyro in gyros] == pytest.approx([1, math.pi / 180, math.pi / 180])
    assert [(gyro.time.fields, gyro.time.offset) for gyro in gyros] == [(("SEC",), 0), (("SEC",), 0), (("SEC",), 0.5)]
    assert [craft.sources[0].xtce for craft in versions] == [f"{tmp_path}/v{n}.xml" for n in (1, 2, 2)]
    assert Mission.from_json(mission.to_json()).spacecraft == mission.spacecraft


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (CHANGE + "unit = 2", 'change 1: the key "from" is required'),
        (CHANGE + 'from = "March"', 'change 1: from: "March" is not a date'),
        (CHANGE + 'from = "9999-01-01"', 'change 1: from: "9999-01-01" is not between 1950 and 2100'),
        (IN_MARCH * 2, "change 2: another change is from 2026-03-01 too"),
        (IN_MARCH + "uint = 2", 'change from 2026-03-01: unknown key "uint". Did you mean "unit"?'),
        (IN_MARCH + "mounting = [0, 0, 1, 1]", "change from 2026-03-01: mounting: a quaternion has length 1"),
        (IN_MARCH + 'kind = "vector"', 'change from 2026-03-01: "kind" cannot change'),
        ("[spacecraft.sensor.change]", "change: expected a list of tables"),
    ],
)
def test_a_wrong_change_is_named(tmp_path, change, said):
    with pytest.raises(UsageError) as refusal:
        load(tmp_path, change)
    assert f'mission.toml: spacecraft "sat1": sensor "imu": {said}' in str(refusal.value)
