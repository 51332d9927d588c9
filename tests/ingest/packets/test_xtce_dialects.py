"""XTCE as tools write it. Where the schema is open to argument, the right values are those of Yamcs 5.13."""

import ctypes
import struct

import numpy as np
import pytest

from boresight.pipeline.formats.packets.layout import LayoutError
from tests.ingest.packets import rig, xml
from tests.ingest.packets.test_xtce import BYTES, FIXED, decoded, values
from tests.ingest.packets.xml import entries, entry, integer

LITTLE = 'byteOrder="leastSignificantByteFirst"'
LOW_BYTE_FIRST = '<ByteOrderList><Byte byteSignificance="0"/><Byte byteSignificance="1"/></ByteOrderList>'
COUNTING = bytes(range(1, 17))


def times(factor, tag="DefaultCalibrator"):
    return f'<{tag}><PolynomialCalibrator><Term exponent="1" coefficient="{factor}"/></PolynomialCalibrator></{tag}>'


def container(name, body, base="", when=""):
    inherits = f'<BaseContainer containerRef="{base}"><RestrictionCriteria>{when}</RestrictionCriteria></BaseContainer>'
    return (
        f'<SequenceContainer name="{name}"><EntryList>{body}</EntryList>{inherits if base else ""}</SequenceContainer>'
    )


def included(name, inside=""):
    return f'<ContainerRefEntry containerRef="{name}">{inside}</ContainerRefEntry>'


def equals(name, value):
    return f'<Comparison parameterRef="{name}" value="{value}"/>'


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


@pytest.mark.parametrize("restated", ["", 'sizeInBits="16"'])
def test_a_derived_type_inherits_what_it_does_not_restate(tmp_path, restated):
    encoding = f"<IntegerDataEncoding {restated}>{times(0.001)}</IntegerDataEncoding>"
    types = {
        "RAW": integer(16, f'encoding="twosComplement" {LITTLE}'),
        "WX": f'<FloatParameterType name="{{}}" baseType="RAW_t">{encoding}</FloatParameterType>',
        "WY": '<FloatParameterType name="{}" baseType="WX_t"><IntegerDataEncoding/></FloatParameterType>',
    }
    assert decoded(tmp_path, types, entries("WX WY"), "WX WY", struct.pack("<hh", -1000, 250)) == [[-1.0, 0.25]]


@pytest.mark.parametrize("widths", [(1, 3, 4), (3, 12, 1, 8, 40), (5, 8, 30, 21)])
def test_little_endian_bit_fields_lie_as_in_a_c_struct(tmp_path, widths):
    names = [f"F{place}" for place in range(len(widths))]
    members = [(name, ctypes.c_uint64, bits) for name, bits in zip(names, widths, strict=True)]
    data = b"\x05" + np.random.default_rng(0).bytes(7)
    in_c = type("InC", (ctypes.LittleEndianStructure,), {"_fields_": members}).from_buffer_copy(data)
    types = {name: integer(bits, LITTLE) for name, _, bits in members}
    found = decoded(tmp_path, types, entries(" ".join(names)), " ".join(names), data)
    assert found == [[getattr(in_c, name) for name in names]]


def test_a_little_endian_value_may_lie_across_nine_bytes(tmp_path):
    types = {"A": integer(3, LITTLE), "B": integer(64, f'encoding="twosComplement" {LITTLE}')}
    data = ((-123456789012345 % 2**64) << 3 | 5).to_bytes(9, "little")
    assert decoded(tmp_path, types, entries("A B"), "A B", data) == [[5, -123456789012345]]


def test_a_context_calibrator_tests_the_field_of_its_own_repeat(tmp_path):
    context = f"<ContextMatch>{equals('A', 3)}</ContextMatch>{times(100, 'Calibrator')}"
    inside = f"<ContextCalibratorList><ContextCalibrator>{context}</ContextCalibrator></ContextCalibratorList>"
    body = included("Part", f"<RepeatEntry><Count>{FIXED(3)}</Count></RepeatEntry>")
    types, part = BYTES | {"W": integer(8, inside=inside)}, container("Part", entries("A W"))
    assert decoded(tmp_path, types, body, "W[0] W[1] W[2]", COUNTING, containers=part) == [[2, 400, 6]]


def test_an_included_container_goes_on_with_the_derived_one_that_matches(tmp_path):
    parts = container("Part", entry("A")) + container("Long", entry("T"), "Part", equals("A", 1))
    parts += "".join(container(f"Other{n}", entry("T"), "Part", equals("ID/APID", n)) for n in range(10, 30))
    types, body = BYTES | {"T": integer(32), "X": integer(16)}, included("Part") + entry("X")
    assert decoded(tmp_path, types, body, "X", COUNTING, COUNTING[1:], containers=parts) == [[0x0607], [0x0304]]


def test_reading_resumes_at_the_furthest_bit_of_an_included_container(tmp_path):
    part = container("Part", entry("W") + entry("A", xml.location("containerStart", 0)))
    types = BYTES | {"W": integer(32), "X": integer(16)}
    assert decoded(tmp_path, types, included("Part") + entry("X"), "A X", COUNTING, containers=part) == [[1, 0x0506]]


def test_a_condition_tests_a_calibrated_integer_without_its_fraction(tmp_path):
    body = entry("M") + entry("A", f"<IncludeCondition>{equals('M', 0)}</IncludeCondition>") + entry("B")
    types = BYTES | {"M": integer(8, inside=times(0.4))}
    assert decoded(tmp_path, types, body, "M B", COUNTING, COUNTING[4:]) == [[0.4, 3], [2.0, 6]]


def test_a_container_that_is_its_own_base_keeps_its_restrictions(tmp_path):
    path = edited(xml.write(tmp_path, BYTES, entries("ID REST A")), "../Root", "P")
    assert values(path, "P", ["A"], [rig.packet(5, b"\7"), rig.packet(6, b"\1")]) == [[7]]


@pytest.mark.parametrize(
    ("attribute", "child", "value"), [("", LOW_BYTE_FIRST, 0x0201), (LITTLE, "", 0x0201), ("", times(2), 0x0204)]
)
def test_byte_order_and_calibrators_on_the_type_are_honoured(tmp_path, attribute, child, value):
    kind = f'<IntegerParameterType name="{{}}" {attribute}><IntegerDataEncoding sizeInBits="16"/>{child}'
    assert decoded(tmp_path, {"A": kind + "</IntegerParameterType>"}, entry("A"), "A", COUNTING) == [[value]]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('<Parameter name="B"', f'<Parameter {LITTLE} name="B"', 'byteOrder does not belong in Parameter "B"'),
        ('parameterRef="B">', f'parameterRef="B">{times(2)}', "DefaultCalibrator does not belong in ParameterRefEntry"),
        ('name="B_t"', 'name="B_t" encoding="twosComplement"', "encoding does not belong in IntegerParameterType"),
        ('name="B_t">', f'name="B_t">{xml.location("previousEntry", 8)}', "LocationInContainerInBits does not"),
        ('"16" >', '"16" ><PolynomialCalibrator/>', "PolynomialCalibrator does not belong in IntegerDataEncoding"),
        ('"16" >', '"16" byteorder="little">', "byteorder does not belong in IntegerDataEncoding"),
    ],
)
def test_anything_else_out_of_place_is_named_if_its_field_is_needed(tmp_path, old, new, named):
    path = edited(xml.write(tmp_path, BYTES | {"B": integer(16)}, entries("A B")), old, new)
    assert values(path, "P", ["A"], [rig.packet(5, COUNTING)]) == [[1]]
    with pytest.raises(LayoutError, match=named):
        values(path, "P", ["B"], [rig.packet(5, COUNTING)])


@pytest.mark.parametrize("reference", ["/Sat/Root", "../Sat/Root", "Root", "../Root", "/Fleet/Sat/Root"])
def test_definitions_may_be_split_over_files(tmp_path, reference):
    whole = xml.write(tmp_path, BYTES, entries("A B")).read_text().replace("../Root", reference)
    common, adcs = whole.removesuffix("</SpaceSystem>").split('<SpaceSystem name="Adcs">')
    (tmp_path / "common.xml").write_text(common + "</SpaceSystem>")
    (tmp_path / "adcs.xml").write_text('<SpaceSystem name="Adcs">' + adcs)
    both = rig.mission(tmp_path, path="f", xtce=["adcs.xml", "common.xml"]).feeds[0].source.xtce
    assert values(both, "P", ["B"], [rig.packet(5, COUNTING)]) == [[2]]
    with pytest.raises(LayoutError, match="list them all"):
        values(both[0], "P", ["B"], [rig.packet(5, COUNTING)])
