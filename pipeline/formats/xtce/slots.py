"""The parameters that have been placed in a packet, found by the names that users and conditions give them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from boresight.pipeline.formats.packets.layout import Encoding, Field
from boresight.pipeline.formats.xtce.conditions import Resolver
from boresight.pipeline.formats.xtce.document import Document, Named, Unreadable, number
from boresight.pipeline.formats.xtce.types import (
    Bits,
    Scalar,
    Shape,
    Types,
    descend,
    ways,
)
from boresight.pipeline.formats.xtce.values import calibrated_field, labels, raw_field


class Slot(NamedTuple):
    parameter: Named
    shape: Shape
    offset: Bits


class Slots:
    def __init__(self, document: Document, types: Types) -> None:
        self._document, self._types = document, types
        self.slots: dict[str, list[Slot]] = {}  # by the parameter's path
        self._constants: dict[Encoding, np.ndarray] = {}

    def names(self) -> Iterator[tuple[str, Slot]]:
        """The shortest name that tells each slot from the others."""
        paths: dict[str, list[str]] = {}
        for path, slots in self.slots.items():
            paths.setdefault(slots[0].parameter.name, []).append(path)
        for path, slots in self.slots.items():
            name = path if len(paths[slots[0].parameter.name]) > 1 else slots[0].parameter.name
            yield from ((f"{name}[{place}]" if len(slots) > 1 else name, slot) for place, slot in enumerate(slots))

    def field_names(self) -> Iterator[str]:
        return (name + way for name, slot in self.names() for way in ways(slot.shape))

    def locate(self, name: str) -> tuple[Scalar, Bits] | None:
        """Find a name as users write it: `Q`, `Q[0]`, `Q.x`, or with space systems before it."""
        for cut in (len(name), *reversed([mark.start() for mark in re.finditer(r"[.\[]", name)])):
            ending, way = "/" + name[:cut].lstrip("/"), name[cut:]
            matches = [slots for path, slots in self.slots.items() if path.endswith(ending)]
            if len(matches) != 1:
                continue
            if len(slots := matches[0]) == 1:
                return descend(slots[0].shape, slots[0].offset, way)
            if (index := re.match(r"\[(\d{1,9})\]", way)) and int(index[1]) < len(slots):
                return descend(slots[int(index[1])].shape, slots[int(index[1])].offset, way[index.end() :])
        return None

    def field(self, scalar: Scalar, offset: Bits, nested: bool = False) -> Field:
        def resolver_in(system: str) -> Resolver:
            if nested:
                raise Unreadable("a ContextCalibrator that depends on another is not supported")
            return partial(self._operand, system, offset, False)

        return calibrated_field(scalar, offset, resolver_in)

    def _operand(self, system: str, at: Bits | None, or_constant: bool, reference: str, calibrated: bool) -> Field:
        """Of a parameter that is entered several times, the last before `at` is meant, or with None the last so far."""
        parameter, way = self._document.find_parameter(reference, system)
        slots = self.slots.get(parameter.path)
        if not slots and or_constant and (constant := self._constant(parameter)):
            return constant
        if slots and slots[1:] and isinstance(at, int):
            slots = [slot for slot in slots if isinstance(slot.offset, int) and slot.offset < at]
            if not slots:
                raise Unreadable(f'a condition on "{reference}", which only comes later and repeats, is not supported')
        found = descend(slots[-1].shape, slots[-1].offset, way) if slots else None
        if found is None:
            raise Unreadable(f'a condition on "{reference}", which is not a value in the packet, is not supported')
        if not calibrated:
            return raw_field(*found)
        field = self.field(*found, nested=True)
        return replace(field, truncated=found[0].kind == "Integer" and bool(field.calibrator or field.contexts))

    def _constant(self, parameter: Named) -> Field | None:
        """A constant of the mission, as a field that lies outside every packet."""
        shape = self._types.of_parameter(parameter)
        is_constant = parameter.element.find("ParameterProperties[@dataSource='constant']") is not None
        if not is_constant or not isinstance(shape, Scalar):
            return None
        if (text := parameter.element.get("initialValue") or shape.get("initialValue")) is None:
            return None
        field = Field(Encoding(-1 - len(self._constants), 64), labels=labels(shape))
        named = [label.low for label in field.labels if label.text.lower() == text.lower()]
        self._constants[field.encoding] = np.array([named[0] if named else number(text)])
        return field
