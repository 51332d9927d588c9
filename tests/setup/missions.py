"""Mission files to get wrong on purpose, and to mend as the commands say."""

import tomllib
from argparse import ArgumentParser
from importlib import import_module

from boresight.pipeline.tools.setup.checking.conventions import check_conventions
from boresight.pipeline.tools.setup.excerpt import read_excerpts
from boresight.pipeline.tools.simulator import simulate
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Mission, load_mission
from tests.support import ROOT, shared_data


def example(name):
    shared_data(name)
    mission = load_mission(ROOT / "examples" / f"{name}.toml")
    return mission.with_spacecraft(mission.spacecraft[-1:])


def changed(mission, **sensors):
    """With other keys for the named sensors. A key of `time` is given as `time={...}`, and joins the others."""
    document = mission.model_dump(by_alias=True)
    for sensor in document["spacecraft"][0]["sensor"]:
        for key, value in sensors.get(sensor["name"], {}).items():
            sensor[key] = sensor[key] | value if key == "time" else value
    return Mission.model_validate(document)


def mended(mission, edits):
    for sensor, line in edits:
        keys = tomllib.loads(line)
        mission = changed(
            mission, **{sensor: keys | ({"time": {"offset": 0} | keys["time"]} if "time" in keys else {})}
        )
    return mission


def excerpt_of(mission):
    return read_excerpts(mission, 100_000)[0][0]


def findings_of(mission):
    return list(check_conventions(excerpt_of(mission)))


def said(findings, verdict):
    return " ".join(finding.detail for finding in findings if finding.verdict == verdict)


def simulated(flight, folder):
    return load_mission(simulate(flight, folder, truth_step=None))


def command(capsys, *args, status=0):
    """All that the command prints."""
    module = import_module(f"boresight.pipeline.cli.{args[0]}")
    parser = ArgumentParser()
    module.add_arguments(parser)
    found, message = 0, ""
    try:
        module.main(parser.parse_args(list(map(str, args[1:]))))
    except BoresightError as error:
        found, message = error.exit_status, str(error)
    printed = "".join(capsys.readouterr()) + message
    assert found == status, printed
    return printed
