"""Mission files to get wrong on purpose, and to mend as the commands say."""

import tomllib
from argparse import ArgumentParser
from importlib import import_module

import numpy as np

from boresight.pipeline.tools.setup.checking.report import find_mistakes
from boresight.pipeline.tools.setup.excerpt import read_excerpts
from boresight.pipeline.tools.simulator import simulate
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Mission, load_mission, spelling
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
    sensors = {}
    for sensor, line in edits:
        keys = tomllib.loads(line)
        sensors.setdefault(sensor, {}).update(keys | ({"time": {"offset": 0} | keys["time"]} if "time" in keys else {}))
    return changed(mission, **sensors)


def excerpt_of(mission):
    return read_excerpts(mission, 100_000)[0][0]


def findings_of(mission):
    return find_mistakes(excerpt_of(mission))


def said(findings, verdict):
    return " ".join(finding.detail for finding in findings if finding.verdict == verdict)


def simulated(flight, folder):
    return load_mission(simulate(flight, folder, truth_step=None))


def tabled(flight, folder, gyro=lambda rates, period: rates, **gyro_keys):
    """A gyro and a tracker as CSV files, with the gyro's rates turned into what it is to send. The mission's path."""
    lines = ["[[spacecraft]]", 'name = "sat"']
    for sensor, readings in zip(flight.instruments, flight.readings(), strict=True):
        is_gyro = sensor.kind == "gyro"
        values = gyro(readings.values, 1 / sensor.rate) if is_gyro else readings.values
        fields = [f"v{n}" for n in range(values.shape[1])]
        table = np.column_stack([readings.tag_ns / 1e9, values])
        np.savetxt(folder / f"{sensor.name}.csv", table, "%.12g", ",", header=",".join(["t", *fields]), comments="")
        keys = {"name": sensor.name, "kind": sensor.kind, "source": sensor.name, "fields": fields}
        keys["time"] = {"fields": ["t"], "units": ["s"], "epoch": "2026-01-01", "scale": "utc"}
        attitude = {"order": "xyzw", "direction": "body_in_reference", "sigma": "10 arcsec"}
        keys |= {"angle_random_walk": sensor.angle_random_walk} | gyro_keys if is_gyro else attitude
        lines += ["[[spacecraft.source]]", f'name = "{sensor.name}"', f'path = "{sensor.name}.csv"']
        lines += ["[[spacecraft.sensor]]", *(spelling.line(*item) for item in keys.items())]
    (folder / "mission.toml").write_text("\n".join(lines) + "\n")
    return folder / "mission.toml"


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
