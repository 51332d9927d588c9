"""The conditions that XTCE puts on values: which packet it is, whether an entry is there, which calibrator applies."""

from collections.abc import Callable
from xml.etree.ElementTree import Element

from boresight.pipeline.formats.packets.layout import OPERATORS, Comparison, Condition, Field, Junction, within
from boresight.pipeline.formats.xtce.document import Unreadable, flag, integer, number

_JUNCTIONS = ("ComparisonList", "BooleanExpression", "ANDedConditions", "ORedConditions")

# From a parameter reference, and whether its calibrated value is meant, to a field of the packet.
Resolver = Callable[[str, bool], Field]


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
