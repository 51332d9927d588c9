"""Several samples in one packet."""

import struct

import numpy as np
import pytest

from boresight.estimators.samples import TIME, values_of
from boresight.schemas.errors import UsageError
from tests.ingest.packets import xml
from tests.ingest.packets.rig import CLOCK, EPOCH_S, GYRO, packet, read_bytes, totals
from tests.ingest.packets.test_xtce import DYNAMIC, FIXED

RATES = np.random.default_rng(0).normal(size=(30, 10, 3)).astype(">f4")  # second, sample, axis
FIELDS = [{"name": "SEC", "byte": 6, "type": "u32"}, {"name": "MS", "byte": 130, "type": "u16", "count": 10}]
FIELDS += [{"name": f"G{axis}", "byte": 10 + 40 * n, "type": "f32", "count": 10} for n, axis in enumerate("XYZ")]
FIELDS += [{"name": "SHORT", "byte": 10, "type": "f32", "count": 9}]
BURST = GYRO | {"fields": ["GX[*]", "GY[*]", "GZ[*]"], "time": CLOCK | {"step": "100 ms"}}


def read_bursts(folder, rates=RATES, **sensor):
    milliseconds = struct.pack(">10H", *range(0, 900, 90))
    data = b"".join(
        packet(5, (EPOCH_S + n).to_bytes(4) + own.T.tobytes() + milliseconds, n) for n, own in enumerate(rates)
    )
    return read_bytes(folder, data, packet=[{"name": "IMU", "apid": 5, "fields": FIELDS}], sensors=[BURST | sensor])


def milliseconds_of(chunk):
    return ((chunk.arrivals.samples[:, TIME] - EPOCH_S * 10**9) / 10**6).tolist()


@pytest.mark.parametrize(
    ("time", "step"),
    [({"step": "100 ms"}, 100), ({"step": "-100 ms"}, -100), ({"fields": ["SEC", "MS[*]"], "units": ["s", "ms"]}, 90)],
)
def test_each_element_is_a_sample_at_its_own_time(tmp_path, time, step):
    chunk = read_bursts(tmp_path, time=CLOCK | time)
    assert milliseconds_of(chunk) == [1000 * second + step * place for second in range(30) for place in range(10)]
    assert (values_of(chunk.arrivals.samples).tolist(), totals(chunk)) == (RATES.reshape(-1, 3).tolist(), (30, 0, 0))


def test_a_bad_or_invalid_element_leaves_the_others_in_their_places(tmp_path):
    rates = RATES[:2].copy()
    rates[0, 1, 2] = np.nan
    chunk = read_bursts(tmp_path, rates, valid={"field": "MS[*]", "values": [0, 90, 360]})
    assert (milliseconds_of(chunk), totals(chunk)) == ([0, 400, 1000, 1100, 1400], (1, 0, 1))


@pytest.mark.parametrize(
    ("sensor", "advice"),
    [
        ({"fields": ["GX", "GY", "GZ"], "time": CLOCK}, r'"GX\[\*\]" with a "step"'),
        ({"time": CLOCK}, "step"),
        ({"fields": ["GX[0]", "GY[0]", "GZ[0]"]}, "step"),
        ({"fields": ["GX[*]", "GY[*]", "SHORT[*]"]}, r'"SHORT\[\*\]" has 9'),
        ({"fields": ["GX[*]", "GY[*]", "SEC[*]"]}, "has no array"),
    ],
)
def test_a_mistake_is_explained(tmp_path, sensor, advice):
    with pytest.raises(UsageError, match=advice):
        read_bursts(tmp_path, **sensor)


def test_xtce_repeats_of_a_structure_are_samples(tmp_path):
    members = "".join(f'<Member name="{axis}" typeRef="F_t"/>' for axis in "xyz")
    vector = f'<AggregateParameterType name="{{}}"><MemberList>{members}</MemberList></AggregateParameterType>'
    data = b"".join(packet(5, (EPOCH_S + n).to_bytes(4) + own.tobytes(), n) for n, own in enumerate(RATES))

    def read(count):
        body = xml.entry("SEC") + xml.entry("W", f"<RepeatEntry><Count>{count}</Count></RepeatEntry>")
        path = xml.write(tmp_path, {"SEC": xml.integer(32), "F": xml.floating(32), "W": vector}, body)
        sensor = BURST | {"packet": "P", "fields": ["W[*].x", "W[*].y", "W[*].z"]}
        return read_bytes(tmp_path, data, xtce=str(path), sensors=[sensor])

    assert values_of(read(FIXED(10)).arrivals.samples).tolist() == RATES.reshape(-1, 3).tolist()
    with pytest.raises(UsageError, match="RepeatEntry count"):
        read(DYNAMIC)
