"""How a single value is encoded and calibrated, and the conditions that are put on such values."""

import math
from collections.abc import Callable
from itertools import pairwise
from xml.etree.ElementTree import Element

from boresight.pipeline.formats.packets.layout import (
    OPERATORS,
    Calibrator,
    Comparison,
    Condition,
    Encoding,
    Field,
    Junction,
    Label,
    Polynomial,
    Spline,
    within,
)
from boresight.pipeline.formats.xtce.document import Unreadable, flag, integer, number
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
_JUNCTIONS = ("ComparisonList", "BooleanExpression", "ANDedConditions", "ORedConditions")

# From a parameter reference, and whether its calibrated value is meant, to a field of the packet.
Resolver = Callable[[str, bool], Field]


def raw_field(scalar: Scalar, offset: Bits) -> Field:
    if isinstance(offset, Unreadable):
        raise offset
    if isinstance(scalar.bits, Unreadable):
        raise scalar.bits
    assert scalar.encoding
    element, bits = scalar.encoding[0], scalar.bits
    if element.tag == "StringDataEncoding":
        raise Unreadable("it is text (StringDataEncoding), which is not supported")
    kind = element.get("encoding", "IEEE754" if element.tag == "FloatDataEncoding" else "unsigned")
    kind = _SPELLINGS.get(kind, kind)
    if bits not in (range(1, 65) if kind in _INTEGERS else _FLOAT_BITS.get(kind, ())):
        raise Unreadable(f"the encoding {kind} in {bits} bits is not supported")
    if element.get("bitOrder", "mostSignificantBitFirst") != "mostSignificantBitFirst":
        raise Unreadable(f"the bitOrder {element.get('bitOrder')} is not supported")
    if element.find("FromBinaryTransformAlgorithm") is not None:
        raise Unreadable("FromBinaryTransformAlgorithm is not supported")
    little_endian = bits > 8 and _is_little_endian(element, bits)
    if little_endian and (offset % 8 or bits % 8):
        raise Unreadable("a little-endian value that is not whole bytes is not supported")
    return Field(Encoding(offset, bits, kind, little_endian))


def calibrated_field(scalar: Scalar, offset: Bits, resolver_in: Callable[[str], Resolver]) -> Field:
    encoding = raw_field(scalar, offset).encoding
    assert scalar.encoding
    element, system = scalar.encoding
    default = element.find("DefaultCalibrator")
    calibrator = None if default is None else _calibrator(default)
    contexts = tuple(
        (condition(_child(context, "ContextMatch"), resolver_in(system)), _calibrator(_child(context, "Calibrator")))
        for context in element.iterfind("ContextCalibratorList/ContextCalibrator")
    )
    if (time := scalar.find("Encoding")) is not None:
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


def condition(criteria: Element, resolve: Resolver) -> Condition:
    """Compile an XTCE MatchCriteriaType, or any part of one."""
    if criteria.tag == "Comparison":
        return _compare(
            _operand(criteria, resolve), criteria.get("comparisonOperator", "=="), criteria.get("value", "")
        )
    if criteria.tag == "Condition":
        operands = [_operand(part, resolve) for part in criteria.iterfind("ParameterInstanceRef")]
        if not operands:
            raise Unreadable("a Condition names no parameter")
        operator = criteria.findtext("ComparisonOperator", "==").strip()
        return _compare(operands[0], operator, operands[1] if operands[1:] else criteria.findtext("Value", "").strip())
    for part in criteria:
        if part.tag not in ("Comparison", "Condition", *_JUNCTIONS):
            raise Unreadable(f"{part.tag} in a condition is not supported")
    parts = tuple(condition(part, resolve) for part in criteria)
    if not parts:
        raise Unreadable(f"a {criteria.tag} is empty")
    return parts[0] if len(parts) == 1 else Junction(parts, either=criteria.tag == "ORedConditions")


def _operand(element: Element, resolve: Resolver) -> Field:
    if integer(element.get("instance", "0")):
        raise Unreadable("a condition on an earlier instance of a parameter is not supported")
    return resolve(element.get("parameterRef", ""), flag(element, "useCalibratedValue", True))


def _compare(field: Field, operator: str, value: str | Field) -> Condition:
    if operator not in OPERATORS:
        raise Unreadable(f'the comparison operator "{operator}" is not supported')
    if isinstance(value, Field):
        return Comparison(field, operator, value)
    named = [label for label in field.labels if label.text == value]
    if not named and value.lower() in ("true", "false"):
        named = [label for label in field.labels if label.text.lower() == value.lower()]
    if not named:
        return Comparison(field, operator, _comparable(value))
    if operator not in ("==", "!="):
        return Comparison(field, operator, named[0].low if operator in ("<", ">=") else named[0].high)
    parts = tuple(within(field, label.low, label.high) for label in named)
    return parts[0] if len(parts) == 1 and operator == "==" else Junction(parts, either=True, negated=operator == "!=")


def _comparable(text: str) -> int | float:
    value = {"true": 1, "false": 0}[text.lower()] if text.lower() in ("true", "false") else number(text)
    return integer(text) if isinstance(value, int) and value > 1 else value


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


def _is_little_endian(encoding: Element, bits: int) -> bool:
    listed = ",".join(byte.get("byteSignificance", "") for byte in encoding.iterfind("ByteOrderList/Byte"))
    order = listed or encoding.get("byteOrder", "mostSignificantByteFirst").replace(" ", "")
    rising = [str(significance) for significance in range(-(-bits // 8))]
    if order in ("leastSignificantByteFirst", ",".join(rising)):
        return True
    if order in ("mostSignificantByteFirst", ",".join(reversed(rising))):
        return False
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
