"""`init` finds how packets lie in a file, and what a dictionary says of them."""

import tomllib

import numpy as np
import pytest

from boresight.pipeline.tools.setup.drafting.draft import draft_mission
from boresight.pipeline.tools.setup.drafting.inputs import sort_inputs
from tests.ingest.packets.rig import EPOCH_S, imu, packet
from tests.ingest.packets.test_frames import FORMATS, frames_of
from tests.ingest.packets.test_recordings import records
from tests.ingest.packets.test_segments import stream
from tests.ingest.packets.test_stations import two_stations
from tests.support import shared_data

PACKETS = [imu(second) for second in range(300)]
DICTIONARY = "name,data_type,bit_length,apid\nSEC,uint,32,100\nID,uint,16\nGYRO,float(3),32\n"
AOS = {"kind": "aos", "length": 200, "sync": True, "crc": True, "header_check": True, "control_field": True}


def drafted(folder, parts, dictionary=DICTIONARY):
    (folder / "pass").write_bytes(b"".join(parts))
    (folder / "imu.csv").write_text(dictionary)
    text = draft_mission([str(folder / "pass"), str(folder / "imu.csv")], str(folder / "m.toml")).text
    craft = tomllib.loads(text)["spacecraft"][0]
    return craft["source"][0], next(sensor for sensor in craft["sensor"] if sensor["kind"] == "gyro"), text


def as_hex(parts):
    return [f"2024-03-15 10:00:00|{part.hex()}\n".encode() for part in parts]


@pytest.mark.parametrize(
    ("parts", "keys"),
    [
        (PACKETS, {}),
        (as_hex(PACKETS), {}),
        (stream(range(300)), {}),
        (records(PACKETS), {"prefix": 8}),
        *((frames_of(PACKETS, form), {"frames": form}) for form in [*FORMATS[:2], FORMATS[3], AOS]),
        (frames_of(PACKETS, FORMATS[0] | {"trailer": 32}), {"frames": FORMATS[0] | {"trailer": 32}}),
        (as_hex(frames_of(PACKETS, FORMATS[1])), {"frames": FORMATS[1]}),
        (two_stations(frames_of(PACKETS, FORMATS[1]), 3), {"frames": FORMATS[1]}),
        (records(frames_of(PACKETS, AOS)), {"frames": AOS, "prefix": 8}),
    ],
    ids=range(12),
)
def test_the_framing_is_found_and_the_first_values_are_read_through_it(tmp_path, parts, keys):
    source, _, text = drafted(tmp_path, parts)
    assert source == {"path": "pass", "packet": [{"name": "imu", "apid": 100, "dictionary": "imu.csv"}], **keys}
    assert "The first values are 0 1 0." in text


def test_arrays_of_components_become_samples_with_their_step(tmp_path):
    rates = np.random.default_rng(0).normal(size=(30, 3, 10)).astype(">f4")
    parts = [packet(5, (EPOCH_S + 2 * n).to_bytes(4) + own.tobytes(), n) for n, own in enumerate(rates)]
    rows = "".join(f"GYRO_{axis},float(10),32\n" for axis in "XYZ")
    source, gyro, _ = drafted(tmp_path, parts, f"name,data_type,bit_length\nSEC,uint,32\n{rows}")
    assert (gyro["fields"], gyro["time"]["step"]) == (["GYRO_X[*]", "GYRO_Y[*]", "GYRO_Z[*]"], "200 ms")
    assert source["packet"][0]["apid"] == 5


def test_a_table_of_long_numbers_is_not_taken_for_hex(tmp_path):
    (tmp_path / "t.csv").write_text("us,x\n" + "".join(f"{1710496800_000000 + n * 250000},1.5\n" for n in range(500)))
    assert sort_inputs([str(tmp_path / "t.csv")]).tables


def test_jpss1_is_drafted_from_its_dictionary(tmp_path):
    files = [str(path) for path in shared_data("jpss1").iterdir() if path.suffix in (".csv", ".DAT1")]
    craft = tomllib.loads(draft_mission(files, str(tmp_path / "m.toml")).text)["spacecraft"][0]
    assert craft["source"][0]["packet"][0]["apid"] == 11
    assert craft["sensor"][0]["fields"] == ["ADCFAQ1", "ADCFAQ2", "ADCFAQ3", "ADCFAQ4"]
