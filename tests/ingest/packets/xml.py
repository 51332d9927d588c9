"""Writing small XTCE files. A type is text with `{}` for its name; each type gets a parameter."""

MODE = (
    '<EnumeratedParameterType name="{}"><IntegerDataEncoding/><EnumerationList><Enumeration label="OFF" value="0"/>'
    '<Enumeration label="ON" value="1" maxValue="3"/></EnumerationList></EnumeratedParameterType>'
)


def integer(bits, attributes="", inside=""):
    encoding = f'<IntegerDataEncoding sizeInBits="{bits}" {attributes}>{inside}</IntegerDataEncoding>'
    return f'<IntegerParameterType name="{{}}">{encoding}</IntegerParameterType>'


def floating(bits, attributes=""):
    return f'<FloatParameterType name="{{}}"><FloatDataEncoding sizeInBits="{bits}" {attributes}/></FloatParameterType>'


def entry(name, inside=""):
    return f'<ParameterRefEntry parameterRef="{name}">{inside}</ParameterRefEntry>'


def entries(names):
    return "".join(map(entry, names.split()))


def location(reference, bits):
    value = f"<FixedValue>{bits}</FixedValue>"
    return f'<LocationInContainerInBits referenceLocation="{reference}">{value}</LocationInContainerInBits>'


def write(folder, types, body, containers="", criteria='<Comparison parameterRef="ID/APID" value="5"/>'):
    """A header container "Root", and in a space system below it the packet "P" with the entries `body`."""
    members = '<Member name="FLAGS" typeRef="FLAGS_t"/><Member name="APID" typeRef="APID_t"/>'
    identity = f'<AggregateParameterType name="{{}}"><MemberList>{members}</MemberList></AggregateParameterType>'
    header = {"FLAGS": integer(5), "APID": integer(11), "ID": identity, "REST": integer(32)}
    root = f'<SequenceContainer name="Root" abstract="1"><EntryList>{entries("ID REST")}</EntryList>'
    root += "</SequenceContainer>"
    base = (
        f'<BaseContainer containerRef="../Root"><RestrictionCriteria>{criteria}</RestrictionCriteria></BaseContainer>'
    )
    packet = f'<SequenceContainer name="P"><EntryList>{body}</EntryList>{base}</SequenceContainer>'
    path = folder / f"{len(list(folder.glob('*.xml')))}.xml"
    path.write_text(
        f'<SpaceSystem name="Sat" xmlns="http://www.omg.org/spec/XTCE/20180204">{_telemetry(header, root)}'
        f'<SpaceSystem name="Adcs">{_telemetry(types, packet + containers)}</SpaceSystem></SpaceSystem>'
    )
    return path


def _telemetry(types, containers):
    type_set = "".join(text.format(f"{name}_t") for name, text in types.items())
    parameters = "".join(f'<Parameter name="{name}" parameterTypeRef="{name}_t"/>' for name in types)
    return (
        f"<TelemetryMetaData><ParameterTypeSet>{type_set}</ParameterTypeSet><ParameterSet>{parameters}</ParameterSet>"
        f"<ContainerSet>{containers}</ContainerSet></TelemetryMetaData>"
    )
