"""After a flight-software change, each packet and row is read by the settings of its own time, in any order."""

import math
import random
import struct

import numpy as np
import pytest

from boresight.estimators.samples import TIME, values_of
from boresight.schemas.errors import UsageError
from boresight.schemas.time import utc_text
from tests.ingest.packets.rig import (
    CLOCK,
    EPOCH_S,
    GYRO,
    HEAD,
    IMU,
    WHEELS,
    craft,
    drain,
    imu,
    mission_of,
    packet,
    read_bytes,
    reading,
    seconds_of,
    totals,
    wheels,
)

J2000_S = 15_340 * 86_400
LONGER = IMU | {"length": 40, "fields": [*HEAD, {"name": "W", "byte": 16, "type": "f64", "count": 3}]}


def at(second, **keys):
    return {"from": utc_text((EPOCH_S + second) * 10**9), **keys}


def longer(second, craft=0):
    return packet(100, struct.pack(">IH4x3d", EPOCH_S + second, craft, *reading(second)), second)


def shuffled(items):
    return random.Random(0).sample(items, len(items))


def test_a_packet_grows_and_its_fields_move(tmp_path):
    packets = [*map(imu, range(50)), *map(longer, range(50, 100)), *map(wheels, range(100, 110))]
    chunk = read_bytes(tmp_path, b"".join(shuffled(packets)), change=[at(50, packet=[LONGER])])
    assert sorted(seconds_of(chunk)) == list(range(110))
    assert totals(chunk) == (110, 0, 0)


def test_an_old_packet_after_the_change_is_rejected_and_not_misread(tmp_path):
    chunk = read_bytes(tmp_path, imu(49) + imu(50) + longer(51), change=[at(50, packet=[LONGER])])
    assert seconds_of(chunk) == [49, 51]
    assert [letter.reason for letter in chunk.dead_letters] == ["packet IMU has 24 bytes, and its definition needs 40"]


def test_spacecraft_that_share_a_source_are_upgraded_on_different_days(tmp_path):
    upgraded = {1: 10, 2: 30}
    fleet = [
        craft(f"sat{n}", [GYRO], path="all.bin", select={"field": "ID", "value": n}, change=[at(then, packet=[LONGER])])
        for n, then in upgraded.items()
    ]
    packets = [(imu if second < then else longer)(second, n) for second in range(40) for n, then in upgraded.items()]
    (tmp_path / "all.bin").write_bytes(b"".join(packets))
    mission = mission_of(tmp_path, *fleet)
    chunk, _ = drain(mission)
    assert len(mission.feeds) == 1
    assert list(zip(seconds_of(chunk), chunk.arrivals.spacecraft, strict=True)) == [
        (second, index) for second in range(40) for index in (0, 1)
    ]


def test_a_sensor_moves_to_another_packet_while_the_old_one_is_still_sent(tmp_path):
    moved = GYRO | {"change": [at(5, packet="WHEELS", fields=WHEELS["fields"])]}
    chunk = read_bytes(tmp_path, b"".join(imu(second) + wheels(second) for second in range(10)), sensors=[moved])
    assert (seconds_of(chunk), totals(chunk)) == (list(range(10)), (10, 10, 0))


def test_the_clock_moves_to_another_epoch(tmp_path):
    since_2000 = (packet(100, struct.pack(">IH3f", EPOCH_S - J2000_S + s, 0, *reading(s)), s) for s in range(20, 40))
    gyro = GYRO | {"change": [at(20, time={"epoch": "2000-01-01"})]}
    chunk = read_bytes(tmp_path, b"".join(shuffled([*map(imu, range(20)), *since_2000])), sensors=[gyro])
    assert sorted(seconds_of(chunk)) == list(range(40))


@pytest.mark.parametrize("offset", [-3, 3])
def test_a_new_time_offset_neither_drops_nor_doubles_a_sample(offset, tmp_path):
    gyro = GYRO | {"change": [at(10, time={"offset": offset})]}
    chunk = read_bytes(tmp_path, b"".join(map(imu, range(20))), sensors=[gyro])
    shifts = chunk.arrivals.samples[:, TIME] // 10**9 - EPOCH_S - np.arange(20)
    assert shifts[:7].tolist() == [0] * 7
    assert shifts[13:].tolist() == [offset] * 7


def test_a_field_that_the_new_layout_lacks_is_named_with_the_date(tmp_path):
    with pytest.raises(UsageError, match=r'sensor "imu" from 2021-05-18T03:33:33.000Z: .*"W\[0\]"'):
        read_bytes(tmp_path, imu(0), change=[at(50, packet=[IMU | {"fields": HEAD}])])


def test_a_tables_unit_changes_and_later_its_columns_are_renamed(tmp_path):
    gyro = {"name": "imu", "kind": "gyro", "fields": ["x", "y", "z"], "time": CLOCK, "angle_random_walk": 1e-5}
    gyro["change"] = [at(2, unit="deg/s"), at(4, fields=["x", "y", "yaw"], time=CLOCK | {"fields": ["T"]})]
    degrees = ",".join(str(math.degrees(n)) for n in (1, 2, 3))
    (tmp_path / "a.csv").write_text(f"SEC,x,y,z\n{EPOCH_S + 2},{degrees}\n{EPOCH_S + 1},1,2,3\nnever,1,2,3\n")
    (tmp_path / "b.csv").write_text(f"T,x,y,yaw\n{EPOCH_S + 4},{degrees}\n")
    chunk, _ = drain(mission_of(tmp_path, {"name": "sat", "source": [{"path": "*.csv"}], "sensor": [gyro]}))
    assert (chunk.arrivals.samples[:, TIME] // 10**9 - EPOCH_S).tolist() == [2, 1, 4]
    np.testing.assert_allclose(values_of(chunk.arrivals.samples), [[1, 2, 3]] * 3)
    assert totals(chunk) == (3, 0, 1)
