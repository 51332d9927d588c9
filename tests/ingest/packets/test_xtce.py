import math
import struct
import warnings
from contextlib import suppress

import numpy as np
import pytest

from boresight.pipeline.formats.packets.bits import FieldReader
from boresight.pipeline.formats.packets.layout import LayoutError
from boresight.pipeline.formats.xtce import load_xtce
from boresight.schemas.errors import UsageError
from tests.ingest.packets import xml
from tests.ingest.packets.rig import packet
from tests.ingest.packets.xml import entries, entry, floating, integer
from tests.support import shared_data

FIXED = "<FixedValue>{}</FixedValue>".format
DYNAMIC = '<DynamicValue><ParameterInstanceRef parameterRef="A"/></DynamicValue>'
BYTES = {name: integer(8) for name in "ABC"}


def values(path, name, fields, packets):
    """The fields of each packet that the definition matches."""
    data, ends = np.frombuffer(b"".join(packets), np.uint8), np.cumsum([len(one) for one in packets])
    starts, rows = np.array([0, *ends[:-1]]), {}
    for layout in load_xtce(path).layouts(name, tuple(fields)):
        with np.errstate(all="ignore"):
            raw = FieldReader(e for part in (*layout.fields, *layout.criteria) for e in part.encodings())(
                data, starts, ends
            )
            matches = np.array([int.from_bytes(one[:2]) % 2048 in layout.apids for one in packets])
            for criterion in layout.criteria:
                matches &= criterion.holds(raw)
            columns = [field.values(raw).tolist() for field in layout.fields]
        rows |= {place: [column[place] for column in columns] for place in np.flatnonzero(matches)}
    return [rows[place] for place in sorted(rows)]


def decoded(folder, types, body, fields, *payloads, **more):
    return values(xml.write(folder, types, body, **more), "P", fields.split(), [packet(5, data) for data in payloads])


def packets_in(data):
    while data:
        length = int.from_bytes(data[4:6]) + 7
        yield data[:length]
        data = data[length:]


@pytest.mark.parametrize(
    ("definition", "data", "root"),
    [
        ("jpss1/jpss1_geolocation_xtce_v1.xml", "jpss1/J01_G011_LZ_2021-04-09T00-00-00Z_V01.DAT1", "CCSDSPacket"),
        ("jpss1/contrived_inheritance_structure.xml", "jpss1/J01_G011_LZ_2021-04-09T00-00-00Z_V01.DAT1", "CCSDSPacket"),
        ("ctim/ctim_xtce_v1.xml", "ctim/ccsds_2021_155_14_39_51", "CCSDSTelemetryPacket"),
    ],
)
def test_values_equal_space_packet_parsers(definition, data, root):
    import space_packet_parser

    path, packets = shared_data(definition), list(packets_in(shared_data(data).read_bytes()))
    with warnings.catch_warnings(action="ignore"):
        other = space_packet_parser.load_xtce(path)
        theirs = [other.parse_bytes(one, root_container_name=root) for one in packets]
    compared = 0
    for info in load_xtce(path).packets():
        expected = [one for one in theirs if one["PKT_APID"] in info.apids]
        if expected:
            # Of a parameter that is entered several times, the other parser keeps the last.
            names = {field.name.partition("[")[0]: field.name for field in info.fields if not field.problem}
            assert set(names) == {name for name, value in expected[0].items() if not isinstance(value, str)}
            ours = values(path, info.name, names.values(), packets)
            np.testing.assert_array_equal(ours, [[one[name] for name in names] for one in expected])
            compared += len(ours)
    assert compared == len(packets)


@pytest.mark.parametrize(
    ("name", "packet_name", "field"),
    [
        ("xtce-bogussat/BogusSAT-1.xml", "SensorHistoryBuffer", "SunSensorLevel[3]"),
        ("xtce-bogussat/BogusSAT-2.xml", "CCSDS_SpacePacket6", "PAYLOAD_ANTENNA_POINTING_ARRAY2[1][8]"),
        ("xtce-fprime/SimpleTestDictionary.ref.xml", "FPrimeFilePacketEnd", "CCSDS_Packet_ID.APID"),
        (
            "xtce-fprime/ReferenceDeploymentTopologyDictionary.ref.xml",
            "FPrimeFilePacketEnd",
            "FPrimeFilePacketChecksum",
        ),
    ],
)
def test_other_tools_files_load(name, packet_name, field):
    listed = {info.name: {one.name: one for one in info.fields} for info in load_xtce(shared_data(name)).packets()}
    assert listed[packet_name][field].problem is None


def test_bogussat_packets():
    path = shared_data("xtce-bogussat/BogusSAT-2.xml")
    packets = list(packets_in(shared_data("xtce-bogussat/Container-UniquePackets.bin").read_bytes()))
    fields = [
        "Battery_Voltage",
        "Battery_Charge_Mode",
        "SomeParameter",
        "Solar_Array_Voltage_1",
        "Solar_Array_Voltage_2",
    ]
    assert values(path, "CCSDS_SpacePacket1", fields, packets) == [pytest.approx([12.3, 1, 5, 23.0, 23.0])]
    repeats = [f"Basic_string_uint32[{place}]" for place in range(5)]
    assert values(path, "CCSDS_SpacePacket3", repeats, packets) == [[1, 0, 0xFFFF, 0x5555, 0x1000]]


def test_the_listing_gives_types_and_units():
    [info] = load_xtce(shared_data("jpss1/jpss1_geolocation_xtce_v1.xml")).packets()
    fields = {field.name: field for field in info.fields}
    assert (info.name, info.apids, len(fields)) == ("JPSS_ATT_EPHEM", (11,), 27)
    assert (fields["ADGPSVELX"].type, fields["ADGPSVELX"].unit, fields["ADAET2MS"].type) == ("f32", "m/s", "u32")


def random_field(random):
    """A type, the bits of a value, and the value."""
    if random.random() < 0.3:
        bits, code = [(16, "e"), (32, "f"), (64, "d")][random.integers(3)]
        data = struct.pack(">" + code, random.normal())
        return floating, bits, "", int.from_bytes(data), struct.unpack(">" + code, data)[0]
    bits = int(random.choice([random.integers(2, 65), 16, 32, 64]))
    kind = random.choice(["unsigned", "twosComplement", "onesComplement", "signMagnitude"])
    word = int.from_bytes(random.bytes(8)) >> (64 - bits)
    top = 1 << (bits - 1)
    negative = {"unsigned": word, "twosComplement": word - 2 * top, "onesComplement": word - 2 * top + 1}
    return integer, bits, f'encoding="{kind}"', word, negative.get(kind, top - word) if word >= top else word


@pytest.mark.parametrize("seed", range(60))
def test_random_layouts(tmp_path, seed):
    random = np.random.default_rng(seed)
    types, body, text, expected = {}, "", "", []
    for place in range(12):
        make, bits, attributes, word, value = random_field(random)
        gap = int(random.choice([0, random.integers(20), -len(text) % 8]))
        text += "1" * gap
        if bits % 8 == len(text) % 8 == 0 and random.random() < 0.5:
            word = int.from_bytes(word.to_bytes(bits // 8), "little")
            attributes += ' byteOrder="leastSignificantByteFirst"'
        where = ("containerStart", 48 + len(text)) if random.random() < 0.5 else ("previousEntry", gap)
        types[f"F{place}"] = make(bits, attributes)
        body += entry(f"F{place}", xml.location(*where))
        text += f"{word:0{bits}b}"
        expected.append(value)
    text += "1" * (-len(text) % 8)
    assert decoded(tmp_path, types, body, " ".join(types), int(text, 2).to_bytes(len(text) // 8)) == [expected]


def test_mil_std_1750a_gives_the_standards_own_examples(tmp_path):
    types = {"A": floating(32, 'encoding="MILSTD_1750A"'), "B": floating(48, 'encoding="MILSTD_1750A"')}
    payloads = map(bytes.fromhex, ["50000004 400000000001", "9FFFFF04 A00000FF0000"])
    assert decoded(tmp_path, types, entries("A B"), "A B", *payloads) == [[10, 0.5 + 2**-39], [-12 - 2**-19, -0.375]]


def test_arrays_aggregates_and_repeats(tmp_path):
    dimension = "<Dimension><StartingIndex>{}</StartingIndex><EndingIndex>{}</EndingIndex></Dimension>".format
    types = BYTES | {
        "Q": '<AggregateParameterType name="{}"><MemberList><Member name="x" typeRef="A_t"/>'
        '<Member name="m" typeRef="M_t"/></MemberList></AggregateParameterType>',
        "M": '<ArrayParameterType name="{}" arrayTypeRef="A_t"><DimensionList>'
        f"{dimension(FIXED(0), FIXED(1))}{dimension(FIXED(1), FIXED(3))}</DimensionList></ArrayParameterType>",
    }
    repeat = f"<RepeatEntry><Count>{FIXED(2)}</Count><Offset>{FIXED(8)}</Offset></RepeatEntry>"
    body = entry("Q") + entry("A", repeat) + f'<ContainerRefEntry containerRef="Part">{repeat}</ContainerRefEntry>'
    part = f'<SequenceContainer name="Part"><EntryList>{entry("B", xml.location("containerStart", 8))}</EntryList>'
    fields = "Q.x Q.m[0][1] Q.m[1][2] A[1] B[0] B[1] C"
    found = decoded(
        tmp_path, types, body + entry("C"), fields, bytes(range(16)), containers=part + "</SequenceContainer>"
    )
    assert found == [[0, 1, 5, 9, 11, 14, 15]]


def test_calibrators(tmp_path):
    def spline(attributes):
        points = "".join(f'<SplinePoint raw="{x}" calibrated="{y}"/>' for x, y in [(10, 1), (20, 3), (40, 4)])
        return f"<DefaultCalibrator><SplineCalibrator {attributes}>{points}</SplineCalibrator></DefaultCalibrator>"

    def polynomial(*coefficients):
        terms = "".join(f'<Term exponent="{e}" coefficient="{c}"/>' for e, c in enumerate(coefficients) if c)
        return f"<PolynomialCalibrator>{terms}</PolynomialCalibrator>"

    context = (
        f"<DefaultCalibrator>{polynomial(1, 0, 0.5)}</DefaultCalibrator><ContextCalibratorList><ContextCalibrator>"
        '<ContextMatch><Comparison parameterRef="A" value="40" comparisonOperator="&gt;=" useCalibratedValue="false"/>'
        f"</ContextMatch><Calibrator>{polynomial(0, -1)}</Calibrator></ContextCalibrator></ContextCalibratorList>"
    )
    inside = [spline(""), spline('extrapolate="true"'), spline('order="0"'), context]
    types = {name: integer(8, inside=text) for name, text in zip("ABCD", inside, strict=True)}
    found = decoded(tmp_path, types, entries("A B C D"), "A B C D", *(bytes([raw] * 4) for raw in (0, 15, 40, 60)))
    nan = math.nan
    np.testing.assert_allclose(found, [[nan, -1, nan, 1], [2, 2, 1, 113.5], [4, 4, 4, -40], [nan, 5, nan, -60]])


def test_an_include_condition_moves_what_follows(tmp_path):
    when_on = '<IncludeCondition><Comparison parameterRef="A" value="ON"/></IncludeCondition>'
    arguments = (tmp_path, BYTES | {"A": xml.MODE}, entry("A") + entry("B", when_on) + entry("C"))
    assert decoded(*arguments, "C", b"\x00\x07", b"\x02\x08\x09") == [[7], [9]]
    assert decoded(*arguments, "B C", b"\x00\x07", b"\x02\x08\x09") == [[8, 9]]


def test_restriction_criteria_tell_packets_of_one_apid_apart(tmp_path):
    def test(name, operator, value):
        operands = f'<ParameterInstanceRef parameterRef="{name}"/><ComparisonOperator>{operator}</ComparisonOperator>'
        return f"<Condition>{operands}<Value>{value}</Value></Condition>"

    either = f"<ORedConditions>{test('A', '==', 'OFF')}{test('B', '&gt;', '0x10')}</ORedConditions>"
    criteria = (
        f"<BooleanExpression><ANDedConditions>{test('ID.APID', '==', 5)}{either}</ANDedConditions></BooleanExpression>"
    )
    found = decoded(
        tmp_path, BYTES | {"A": xml.MODE}, entries("A B"), "B", b"\0\1", b"\1\2", b"\1\x11", criteria=criteria
    )
    assert found == [[1], [17]]


MATH = "<DefaultCalibrator><MathOperationCalibrator/></DefaultCalibrator>"
STRING = '<StringParameterType name="{}"><StringDataEncoding><Variable/></StringDataEncoding></StringParameterType>'


@pytest.mark.parametrize(
    ("kind", "inside", "feature", "moves"),
    [
        (integer(8, inside=MATH), "", "MathOperationCalibrator", False),
        (integer(8, 'encoding="BCD"'), "", "BCD", False),
        (integer(8, 'bitOrder="leastSignificantBitFirst"'), "", "bitOrder", False),
        (integer(32, 'byteOrder="1,0,3,2"'), "", "byte order", False),
        (STRING, "", "string of variable length", True),
        ('<IntegerParameterType name="{}"/>', "", "no data encoding", True),
        ('<ArrayParameterType name="{}" arrayTypeRef="B_t"/>', "", "contains itself", True),
        (integer(8), f"<RepeatEntry><Count>{DYNAMIC}</Count></RepeatEntry>", "RepeatEntry", True),
        (integer(8), f"<LocationInContainerInBits>{DYNAMIC}</LocationInContainerInBits>", "DynamicValue", True),
        (integer(8), xml.location("containerEnd", 16), "containerEnd", True),
        (integer(8), "<IncludeCondition><CustomAlgorithm/></IncludeCondition>", "CustomAlgorithm", True),
    ],
)
def test_an_unsupported_feature_is_named_only_where_it_matters(tmp_path, kind, inside, feature, moves):
    body = entry("A") + entry("B", inside) + entry("C") + entry("D", xml.location("containerStart", 48 + 64))
    path = xml.write(tmp_path, BYTES | {"B": kind, "D": integer(8)}, body)
    assert values(path, "P", ["A", "D"], [packet(5, bytes(range(10, 20)))]) == [[10, 18]]
    with pytest.raises(LayoutError, match=feature):
        load_xtce(path).layouts("P", ("C" if moves else "B",))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "other.txt">]><SpaceSystem name="&e;"/>', "entities are not allowed"),
        ("<SpaceSystem>" * 100 + "</SpaceSystem>" * 100, "deeper than the limit of 64"),
        ("<SpaceSystem>\n<oops></SpaceSystem>", "not valid XML: mismatched tag: line 2"),
        ("", "not valid XML"),
        ("<html/>", "not XTCE"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, cause):
    (tmp_path / "bad.xml").write_text(text)
    with pytest.raises(UsageError, match=rf"bad\.xml: .*{cause}"):
        load_xtce(tmp_path / "bad.xml")


@pytest.mark.parametrize(
    ("count", "included", "cause"), [(1, "P", "includes itself"), (10**15, "Root", "limit of 100,000")]
)
def test_a_container_without_end_is_refused(tmp_path, count, included, cause):
    repeat = f"<RepeatEntry><Count>{FIXED(count)}</Count></RepeatEntry>"
    body = entry("A") + '<ContainerRefEntry containerRef="Loop"/>'
    loop = f'<ContainerRefEntry containerRef="{included}">{repeat}</ContainerRefEntry>'
    path = xml.write(
        tmp_path, BYTES, body, f'<SequenceContainer name="Loop"><EntryList>{loop}</EntryList></SequenceContainer>'
    )
    with pytest.raises(LayoutError, match=cause):
        load_xtce(path).layouts("P", ("A",))


@pytest.mark.parametrize("seed", range(4))
def test_a_mangled_definition_never_crashes(tmp_path, seed):
    random, text = np.random.default_rng(seed), shared_data("xtce-bogussat/BogusSAT-2.xml").read_text()
    parts = text.split('"')
    for place in random.integers(8, len(parts) // 2, size=150) * 2 + 1:
        parts[place] = random.choice(["", "-1", "0", "1e999", "nan", "9" * 30, "x", parts[place - 2]])
    (tmp_path / "mangled.xml").write_text('"'.join(parts))
    xtce, readable = load_xtce(tmp_path / "mangled.xml"), 0
    for info in xtce.packets():
        for field in info.fields:
            with suppress(LayoutError):
                readable += bool(xtce.layouts(info.name, (field.name,)))
    assert readable + len(list(xtce.lengths())) + len(xtce.packets()) > 0
