import struct

import pytest

from boresight.estimators.samples import sensors_of, values_of
from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder
from boresight.schemas.errors import UsageError
from tests.ingest.packets import rig, xml
from tests.ingest.packets.rig import GYRO, IMU, WHEELS, craft, drain, imu, mission_of, packet, seconds_of, totals

TYPES = {"SEC": xml.integer(32), "SPARE": xml.integer(8), "MODE": xml.MODE} | dict.fromkeys("XYZ", xml.floating(32))
XTCE_GYRO = GYRO | {"packet": "P", "fields": ["X", "Y", "Z"]}


def read(folder, packets, *spacecraft):
    (folder / "f").write_bytes(b"".join(packets))
    return drain(mission_of(folder, *spacecraft))[0]


def by_xtce(folder, name="sat", sensor=XTCE_GYRO, **source):
    return craft(name, [sensor], path="f", xtce=str(xml.write(folder, TYPES, xml.entries(" ".join(TYPES)))), **source)


def test_one_packet_feeds_several_sensors(tmp_path):
    sensors = [GYRO, WHEELS | {"packet": "IMU", "fields": GYRO["fields"]}]
    chunk = read(tmp_path, [imu(0), imu(1)], craft(sensors=sensors, path="f"))
    assert (totals(chunk), seconds_of(chunk)) == ((2, 0, 0), [0, 0, 1, 1])
    assert sensors_of(chunk.arrivals.samples).tolist() == [0, 1, 0, 1]


def test_a_fleet_of_one_design_is_told_apart_by_a_field_in_one_pass(tmp_path):
    fleet = [craft(f"s{n}", path="f", select={"field": "ID", "value": 3 * n}) for n in range(300)]
    chunk = read(tmp_path, [imu(n, craft=n) for n in range(1000)], *fleet)
    assert (totals(chunk), seconds_of(chunk)) == ((300, 700, 0), list(range(0, 900, 3)))
    assert chunk.arrivals.spacecraft.tolist() == list(range(300))
    mission = mission_of(tmp_path, *fleet)
    assert len(PacketDecoder(mission, mission.feeds[0])._routes) == 2


def test_a_fleet_is_told_apart_by_apid(tmp_path):
    keys = {"sensors": [GYRO], "path": "f", "packet": [IMU | {"apid": [100, 101, 102, 103]}]}
    fleet = [craft(name, select={"field": "apid", "value": v}, **keys) for name, v in [("a", [100, 102]), ("b", 101)]]
    chunk = read(tmp_path, [imu(n, apid=100 + n) for n in range(4)], *fleet)
    assert (totals(chunk), chunk.arrivals.spacecraft.tolist()) == ((3, 1, 0), [0, 1, 0])


def test_two_spacecraft_may_take_the_same_packets(tmp_path):
    chunk = read(tmp_path, [imu(0)], craft("a", path="f"), craft("b", path="f"))
    assert (totals(chunk), chunk.arrivals.spacecraft.tolist()) == ((1, 0, 0), [0, 1])


def test_labels_serve_for_valid_and_select(tmp_path):
    packets = [imu(n, craft=n, apid=5) for n in range(5)]
    valid = XTCE_GYRO | {"valid": {"field": "MODE", "values": ["ON", 4]}}
    chunk = read(tmp_path, packets, by_xtce(tmp_path, sensor=valid))
    assert (totals(chunk), seconds_of(chunk)) == ((4, 1, 0), [1, 2, 3, 4])
    assert seconds_of(read(tmp_path, packets, by_xtce(tmp_path, select={"field": "MODE", "value": "ON"}))) == [1, 2, 3]


def test_a_definition_without_criteria_takes_only_packets_of_its_length(tmp_path):
    path = xml.write(tmp_path, TYPES, xml.entries(" ".join(TYPES)), criteria="")
    packets = [imu(0), rig.wheels(1), imu(2)]
    chunk = read(tmp_path, packets, craft(sensors=[XTCE_GYRO], path="f", xtce=str(path)))
    assert (totals(chunk), seconds_of(chunk)) == ((2, 1, 0), [0, 2])
    path = xml.write(tmp_path, TYPES, xml.entries(" ".join(TYPES)), '<SequenceContainer name="Other"/>', criteria="")
    with pytest.raises(UsageError, match="packet P has no RestrictionCriteria"):
        read(tmp_path, packets, craft(sensors=[XTCE_GYRO], path="f", xtce=str(path)))


def test_a_layout_by_hand(tmp_path):
    fields = [
        {"name": "KIND", "byte": 6, "bit": 2, "type": "u3", "equals": 5},
        {"name": "SEC", "byte": 7, "type": "u32", "order": "little"},
        {"name": "W", "byte": 11, "type": "i12", "count": 3, "scale": 0.5, "offset": 1},
    ]
    packets = [packet(9, struct.pack("<BI", kind << 3, rig.EPOCH_S) + bytes.fromhex("002ffe07f0")) for kind in (5, 4)]
    chunk = read(
        tmp_path, packets, craft(sensors=[GYRO], path="f", packet=[{"name": "IMU", "apid": 9, "fields": fields}])
    )
    assert (totals(chunk), values_of(chunk.arrivals.samples).tolist()) == ((1, 1, 0), [[2, 0, 64.5]])


@pytest.mark.parametrize(
    ("sensor", "source", "message"),
    [
        ({"packet": "PP"}, {}, '0.xml has no packet "PP". Did you mean "P"?'),
        ({"fields": ["X", "Y", "Z_"]}, {}, 'packet P has no field "Z_". Did you mean "Z"?'),
        ({"valid": {"field": "MODE", "values": ["on"]}}, {}, 'field "MODE" has no label "on". Did you mean "ON"?'),
        ({"time": {"fields": ["SEC"]}}, {}, 'time: a packet\'s time needs "units", "epoch" and "scale"'),
        ({}, {"select": {"field": "apid", "value": 6}}, "packet P never has the selected APID 6"),
    ],
)
def test_a_wrong_name_is_one_clear_line(tmp_path, sensor, source, message):
    with pytest.raises(UsageError) as refusal:
        read(tmp_path, [], by_xtce(tmp_path, sensor=XTCE_GYRO | sensor, **source))
    assert str(refusal.value) == f'{tmp_path}/m.toml: sensor "imu": {message}'


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"packet": [IMU | {"length": 20}]}, 'field "W" ends at byte 24'),
        ({"packet": [IMU | {"fields": [{"name": "A", "byte": 6, "type": "f24"}]}]}, 'unknown type "f24"'),
        ({"packet": [IMU, IMU]}, "same name"),
        ({"connect": True}, "tcp://"),
        ({"delimiter": ";"}, "is for tables"),
        ({"select": {"field": "frame_spacecraft_id", "value": 1}}, 'needs "frames"'),
        ({"frames": {"kind": "tm", "length": 100, "insert_zone": 2}}, "is for AOS"),
    ],
)
def test_source_keys_that_cannot_be_right_are_refused(tmp_path, source, cause):
    with pytest.raises(UsageError, match=cause):
        rig.mission(tmp_path, path="f", **source)
