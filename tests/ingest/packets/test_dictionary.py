"""A telemetry dictionary in CSV, in place of XTCE."""

import struct

import pytest

from boresight.schemas.errors import UsageError
from tests.ingest.packets import rig
from tests.ingest.packets.rig import EPOCH_S, GYRO, imu, imus, read_bytes, seconds_of, totals, wheels
from tests.support import shared_data

PLAIN = "name,data_type,bit_length\nSEC,uint,32\nSPARE,fill,16\nW,float(3),32\n"


def read(folder, text, data=None, encoding="utf-8"):
    (folder / "imu.csv").write_bytes(text.encode(encoding))
    layout = {"name": "IMU", "apid": 100, "dictionary": str(folder / "imu.csv")}
    return read_bytes(folder, data or imus(range(5)), packet=[layout], sensors=[GYRO])


def test_jpss1s_dictionary_gives_the_same_samples_as_its_xtce(tmp_path):
    folder = shared_data("jpss1")
    time = {"fields": ["ADAET2DAY", "ADAET2MS", "ADAET2US"], "units": ["d", "ms", "us"], "epoch": "1958-01-01"}
    sensor = {"name": "q", "kind": "quaternion", "packet": "JPSS_ATT_EPHEM", "time": time | {"scale": "utc"}}
    sensor |= {
        "fields": [f"ADCFAQ{n}" for n in "1234"],
        "order": "xyzw",
        "direction": "body_in_reference",
        "sigma": 1e-5,
    }
    layout = {"name": "JPSS_ATT_EPHEM", "apid": 11, "dictionary": str(folder / "ccsdspy_jpss1_geolocation.csv")}
    listed, defined = (
        rig.drain(rig.mission(tmp_path, path=str(folder / "*.DAT1"), sensors=[sensor], **keys))[0]
        for keys in ({"packet": [layout]}, {"xtce": str(folder / "jpss1_geolocation_xtce_v1.xml")})
    )
    assert (totals(listed), listed.arrivals.samples.tolist()) == ((7200, 0, 0), defined.arrivals.samples.tolist())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN.replace(",", ";").replace("\n", "\r\n").replace("data_type", "Data Type") + ";;\r\n", "utf-8-sig"),
        (PLAIN.replace(",", "\t"), "utf-16"),
        ("name, data_type, bit_length, bit_offset, notes\nW, float(3), 32, 96, °/s\nSEC, uint, 32, 48\n", "cp1252"),
        (PLAIN + "REST,uint(expand),8\n", "utf-8"),
        (
            "packet,apid,name,data_type,bit_length\nB,7,W,int,8\nIMU,100,SEC,uint,32\n,,N,str,16\n,,W,float(3),32\n",
            "ascii",
        ),
    ],
)
def test_a_dictionary_as_spreadsheets_save_it(tmp_path, text, encoding):
    assert seconds_of(read(tmp_path, text, imu(0) + wheels(9) + imu(1), encoding)) == [0, 1]


def test_byte_order_and_calibration_are_applied(tmp_path):
    text = "name,data_type,bit_length,byte_order,scale,offset\nSEC,uint,32,little\nW,int(3),16,little,0.5,1\n"
    chunk = read(tmp_path, text, rig.packet(100, struct.pack("<I3h", EPOCH_S, -2, 0, 300)))
    assert rig.values_of(chunk.arrivals.samples).tolist() == [[0, 1, 151]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,type\nSEC,uint\n", 'has no "data_type"'),
        (PLAIN.replace("fill,16", "uint(SEC),8"), 'line 3: the size of "SPARE" varies'),
        (PLAIN.replace("fill,16", "fill,two"), 'line 3: bit_length is "two"'),
        (PLAIN.replace("uint", "bcd"), 'line 2: "bcd" in 32 bits'),
        (PLAIN + "SEC,uint,8\n", "line 5: an earlier row"),
        (PLAIN.replace("length", "length,endianness").replace("uint,32", "uint,32,LE"), 'column "endianness"'),
        (PLAIN.replace("length", "length,offset").replace("uint,32", "uint,32,6"), 'A place is "bit_offset"'),
        (PLAIN.replace("length", "length,apid").replace("uint,32", "uint,32,7"), "have the APID 7"),
    ],
)
def test_what_cannot_be_honoured_is_named(tmp_path, text, cause):
    with pytest.raises(UsageError, match=rf"imu\.csv: .*{cause}"):
        read(tmp_path, text)
