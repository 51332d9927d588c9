"""The parameters that Yamcs is sent, and the XTCE that declares them."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from boresight.estimators import HEALTH
from boresight.schemas.errors import UsageError, did_you_mean
from boresight.schemas.mission import Mission
from boresight.schemas.mission.yamcs import YamcsOutput

_UNITS = {"number": None, "angle": "rad", "rate": "rad/s"}
# Each is a column of the estimates, with its type and its description.
NUMBERS = {
    **{f"q{part}": ("number", f"The body's attitude in the reference frame: quaternion {part}") for part in "xyzw"},
    **{f"w{axis}": ("rate", f"Rate about body {axis}") for axis in "xyz"},
    **{f"sigma_a{axis}": ("angle", f"1-sigma of the attitude about body {axis}") for axis in "xyz"},
    **{f"sigma_w{axis}": ("rate", f"1-sigma of the rate about body {axis}") for axis in "xyz"},
}


def subsystems(mission: Mission, output: YamcsOutput) -> dict[str, str]:
    """The spacecraft that an output takes, each with a name that XTCE allows."""
    names = [craft.name for craft in mission.spacecraft]
    for name in set(output.spacecraft).difference(names):
        raise UsageError(f'{mission.file}: yamcs: there is no spacecraft "{name}".{did_you_mean(name, names)}')
    owners: dict[str, str] = {}
    for name in output.spacecraft or names:
        if (other := owners.setdefault(plain := re.sub(r"[^A-Za-z0-9_-]", "_", name), name)) != name:
            raise UsageError(f'{mission.file}: yamcs: "{other}" and "{name}" would both be named {plain} in Yamcs')
    return {name: plain for plain, name in owners.items()}


def declarations(mission: Mission, output: YamcsOutput) -> bytes:
    root = Element("SpaceSystem", name=output.system, xmlns="http://www.omg.org/spec/XTCE/20180204")
    types = SubElement(SubElement(root, "TelemetryMetaData"), "ParameterTypeSet")
    for name, unit in _UNITS.items():
        units = SubElement(SubElement(types, "FloatParameterType", name=name, sizeInBits="64"), "UnitSet")
        if unit:
            SubElement(units, "Unit").text = unit
    states = SubElement(SubElement(types, "EnumeratedParameterType", name="health"), "EnumerationList")
    for value, label in enumerate(HEALTH):
        SubElement(states, "Enumeration", value=str(value), label=label)

    for subsystem in subsystems(mission, output).values():
        telemetry = SubElement(SubElement(root, "SpaceSystem", name=subsystem), "TelemetryMetaData")
        parameters = SubElement(telemetry, "ParameterSet")
        for name, (kind, meaning) in (NUMBERS | {"health": ("health", "How far to trust the estimate")}).items():
            keys = {"name": name, "parameterTypeRef": f"/{output.system}/{kind}", "shortDescription": meaning}
            SubElement(SubElement(parameters, "Parameter", keys), "ParameterProperties", dataSource="ground")
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
