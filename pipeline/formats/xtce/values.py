"""How a single value is encoded and calibrated."""

import math
from collections.abc import Callable
from itertools import pairwise
from xml.etree.ElementTree import Element

from boresight.pipeline.formats.packets.layout import (
    Calibrator,
    Encoding,
    Field,
    Label,
    Polynomial,
    Spline,
)
from boresight.pipeline.formats.xtce.conditions import Resolver, condition
from boresight.pipeline.formats.xtce.document import Unreadable, flag, integer, number
from boresight.pipeline.formats.xtce.misplaced import misplaced_encoding, unknown_in_encoding
from boresight.pipeline.formats.xtce.types import Bits, Scalar

_MAX_EXPONENT = 32
_INTEGERS = {"unsigned", "twosComplement", "onesComplement", "signMagnitude"}
_FLOAT_BITS = {"IEEE754": (16, 32, 64), "MILSTD_1750A": (32, 48)}
# XTCE 1.1 itself spells "complement" with an i.
_SPELLINGS = {
    "twosCompliment": "twosComplement",
    "onesCompliment": "onesComplement",
    "signed": "twosComplement",
    "IEEE754_1985": "IEEE754",
    "IEEE-754": "IEEE754",
    "MIL-1750A": "MILSTD_1750A",
}
_READ_ON_A_TYPE = ("Encoding", "byteOrder", "ByteOrderList", "DefaultCalibrator", "ContextCalibratorList")


def raw_field(scalar: Scalar, offset: Bits) -> Field:
    if isinstance(offset, Unreadable):
        raise offset
    if isinstance(scalar.bits, Unreadable):
        raise scalar.bits
    tag, bits = scalar.data_encodings[0].tag, scalar.bits
    if tag == "StringDataEncoding":
        raise Unreadable("it is text (StringDataEncoding), which is not supported")
    _check_all_is_read(scalar)
    kind = scalar.encoded("encoding", "IEEE754" if tag == "FloatDataEncoding" else "unsigned")
    kind = _SPELLINGS.get(kind, kind)
    if bits not in (range(1, 65) if kind in _INTEGERS else _FLOAT_BITS.get(kind, ())):
        raise Unreadable(f"the encoding {kind} in {bits} bits is not supported")
    if (bit_order := scalar.encoded("bitOrder", "mostSignificantBitFirst")) != "mostSignificantBitFirst":
        raise Unreadable(f"the bitOrder {bit_order} is not supported")
    if scalar.encoding_part("FromBinaryTransformAlgorithm"):
        raise Unreadable("FromBinaryTransformAlgorithm is not supported")
    is_one_byte = bits == 8 and offset % 8 == 0
    return Field(Encoding(offset, bits, kind, not is_one_byte and _is_little_endian(scalar, bits)))


def _check_all_is_read(scalar: Scalar) -> None:
    if scalar.problem:
        raise scalar.problem
    for element, _ in scalar.encodings:
        if element.tag.endswith("DataEncoding"):
            problem = unknown_in_encoding(element)
        else:
            problem = misplaced_encoding(element, (*_READ_ON_A_TYPE, scalar.data_encodings[0].tag))
        if problem:
            raise problem


def calibrated_field(scalar: Scalar, offset: Bits, resolver_in: Callable[[str], Resolver]) -> Field:
    encoding = raw_field(scalar, offset).encoding
    default, listed = scalar.encoding_part("DefaultCalibrator"), scalar.encoding_part("ContextCalibratorList")
    calibrator = None if default is None else _calibrator(default[0])
    contexts = tuple(
        (condition(_child(context, "ContextMatch"), resolver_in(system)), _calibrator(_child(context, "Calibrator")))
        for contexts, system in ([listed] if listed else [])
        for context in contexts
    )
    if (time := scalar.find("Encoding")) is not None:
        if problem := misplaced_encoding(time, [scalar.data_encodings[0].tag]):
            raise problem
        line = (_real(time.get("offset", "0")), _real(time.get("scale", "1")))
        if line != (0, 1) and (calibrator or contexts):
            raise Unreadable("a time with both a scale and a calibrator is not supported")
        calibrator = calibrator if line == (0, 1) else Polynomial(line)
    return Field(encoding, calibrator, contexts, labels(scalar))


def labels(scalar: Scalar) -> tuple[Label, ...]:
    if scalar.kind == "Boolean":
        largest = (1 << min(scalar.bits, 64)) - 1 if isinstance(scalar.bits, int) else 1
        zero, one = scalar.get("zeroStringValue") or "False", scalar.get("oneStringValue") or "True"
        return Label(zero, 0, 0), Label(one, 1, largest)
    listed = scalar.find("EnumerationList")
    return tuple(
        Label(item.get("label", ""), integer(item.get("value")), integer(item.get("maxValue", item.get("value"))))
        for item in (() if listed is None else listed)
    )


def _calibrator(holder: Element) -> Calibrator:
    element = next((child for child in holder if child.tag.endswith("Calibrator")), holder)
    if element.tag == "PolynomialCalibrator":
        terms = [(integer(term.get("exponent")), _real(term.get("coefficient"))) for term in element.iterfind("Term")]
        if not terms or not all(0 <= exponent <= _MAX_EXPONENT for exponent, _ in terms):
            raise Unreadable(f"a PolynomialCalibrator needs terms with exponents from 0 to {_MAX_EXPONENT}")
        return Polynomial(tuple(sum(c for e, c in terms if e == power) for power in range(max(terms)[0] + 1)))
    if element.tag == "SplineCalibrator":
        points = element.findall("SplinePoint")
        order = integer(element.get("order", "1"))
        if order not in (0, 1) or any(integer(point.get("order", "1")) not in (1, order) for point in points):
            raise Unreadable("a SplineCalibrator of mixed order, or of order above 1, is not supported")
        pairs = sorted((_real(point.get("raw")), _real(point.get("calibrated"))) for point in points)
        if len(pairs) < 2 or any(left[0] == right[0] for left, right in pairwise(pairs)):
            raise Unreadable("a SplineCalibrator needs two or more points, with different raw values")
        raw, calibrated = zip(*pairs, strict=True)
        return Spline(raw, calibrated, linear=order == 1, extrapolate=flag(element, "extrapolate", False))
    raise Unreadable(f"{element.tag} is not supported")


def _is_little_endian(scalar: Scalar, bits: int) -> bool:
    orders = (
        ",".join(byte.get("byteSignificance", "") for byte in element.iterfind("ByteOrderList/Byte"))
        or element.get("byteOrder", "").replace(" ", "")
        for element, _ in scalar.encodings
    )
    order = next(filter(None, orders), "mostSignificantByteFirst")
    rising = [str(significance) for significance in range(-(-bits // 8))]
    if order in ("mostSignificantByteFirst", ",".join(reversed(rising))):
        return False
    if order in ("leastSignificantByteFirst", ",".join(rising)):
        return True
    raise Unreadable(f"the byte order {order} is not supported")


def _real(text: str | None) -> float:
    value = number(text)
    if abs(value) > 1e308 or math.isnan(value):
        raise Unreadable(f'the XTCE file has "{text:.40}" where a finite number is expected')
    return float(value)


def _child(element: Element, tag: str) -> Element:
    if (child := element.find(tag)) is None:
        raise Unreadable(f"a {element.tag} has no {tag}")
    return child
