"""Every block in the manual is run, or is listed with the reason why it is not."""

import csv
import json
import re
import shlex
import shutil
from collections import defaultdict
from contextlib import closing, redirect_stdout
from pathlib import Path
from urllib.parse import quote

import pytest

from boresight.pipeline.cli import main
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools import simulator as sim
from boresight.schemas.mission import load_mission
from tests.manual.pages import PAGES, Snippet, snippets
from tests.manual.terminal import Terminal
from tests.references.truth import tle
from tests.support import ROOT, eventually, get, program, shared_data

# The page, a pattern for the start of the snippet, and the reason.
NOT_RUN = [
    ("README.md", "make test", "it is what runs these tests"),
    ("operations.md", "pip install", "it would replace what is being tested; test_install.py installs a copy"),
    ("operations.md", "boresight run MISSION", "a synopsis; test_pages.py checks that no option is missing"),
    ("papers.md", "python -m benchmarks.papers", "minutes of Monte Carlo, and two of the three rewrite the page"),
    ("yamcs.md", " *(boresight |deploy/|python3 )", "they need a Yamcs; tests/yamcs takes these steps with one"),
    ("packets.md", "2024-03-15 ", "lines of a data file, cut short"),
    ("architecture.md", "feeds ->|  |pipeline/|estimators/|schemas/", "a diagram, and a listing of the tree"),
    ("products.md", r"\S+[/,]", "a listing of the output folder"),
]
# Part of what a page's Python must print.
PRINTED = {
    "estimators.md": "mekf nominal",
    "products.md": "nominal",
    "simulator.md": "'diverged', 'reset', 'recovered'",
}


def use_of(snippet):
    """Which of the tests below takes a snippet."""
    if any(page == snippet.page and re.match(start, snippet.text) for page, start, _ in NOT_RUN):
        return "not run"
    match snippet:
        case Snippet(language="toml"):
            return "toml"
        case Snippet("tutorial.md", "sh" | "text") | Snippet("kafka.md", "sh" | "python"):
            return snippet.page
        case Snippet("metrics.md", "sh") | Snippet(language="promql"):
            return "prometheus"
        case Snippet(_, "sh", text) if text.startswith("boresight demo --listen"):
            return "live demo"
        case Snippet(_, "sh", text) if text.startswith(("boresight ", "make demo", "python -m benchmarks.suchai3")):
            return "in turn"
        case Snippet(language="python"):
            return "in turn"
    return "forgotten"


SNIPPETS = [snippet for page in PAGES for snippet in snippets(page)]
BY_USE = defaultdict(list)
for _snippet in SNIPPETS:
    BY_USE[use_of(_snippet)].append(_snippet)


def texts(use, language):
    return [snippet.text for snippet in BY_USE[use] if snippet.language == language]


def test_every_snippet_is_run_or_has_a_reason_not_to_be():
    assert BY_USE["forgotten"] == []
    for page, start, _ in NOT_RUN:
        assert any(each.page == page and re.match(start, each.text) for each in SNIPPETS), f"{page} has no {start}"


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """What the pages take for granted: a checkout, telemetry, a mission file, and the results of two runs."""
    folder = tmp_path_factory.mktemp("reader")
    flight = sim.slewing(3, name="sat1")
    assert main(["run", str(sim.simulate(flight, folder, truth_step=None)), "--out", str(folder / "out")]) == 0
    shutil.copytree(folder / "out", folder / "old")
    packets = sim.packets_of(flight).tolist()
    (folder / "pass1.bin").write_bytes(b"".join(packets[:1500]))
    (folder / "pass2.bin").write_bytes(b"".join(packets[1500:]))
    sim.simulate(flight, folder / "table", form="csv", truth_step=None)
    (folder / "table/telemetry/sat1.csv").rename(folder / "export.csv")
    (folder / "orbit.tle").write_text(tle())

    for name in ("deploy", "examples"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy2(ROOT / name, folder)
    for name in ("docs/papers", ".venv/bin"):
        (folder / name).mkdir(parents=True)
    (folder / ".venv/bin/boresight").write_text('#!/bin/sh\nexec boresight "$@"\n')
    (folder / ".venv/bin/boresight").chmod(0o755)
    for made in ("bin/pip", "installed"):  # so that make installs nothing
        (folder / ".venv" / made).touch()
    return folder


@pytest.fixture
def terminal(readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
    with closing(Terminal(tmp_path / "reader")) as terminal:
        yield terminal


def enter(line, terminal):
    """`boresight` runs in this process, which saves a second on each line."""
    line, _, redirected = terminal.with_free_ports(line).partition(" > ")
    _, *args = shlex.split(line.replace("DIR", "out").replace("NAME", "sat1"), comments=True)
    with open(redirected or "printed.txt", "w") as file, redirect_stdout(file):
        assert main(args) == 0, line


def answer_the_draft():
    """What the reader does between `init` and `check`."""
    draft = Path("mission.toml").read_text()
    for key, value in {"name": "sat1", "epoch": "1958-01-01", "scale": "tai"}.items():
        draft = re.sub(rf'\b{key} = "[^"]*"', f'{key} = "{value}"', draft, count=1 if key == "name" else 0)
    Path("mission.toml").write_text(draft)


@pytest.mark.parametrize("page", sorted({snippet.page for snippet in BY_USE["in turn"]}))
def test_a_pages_commands_and_python_run_in_turn(page, terminal, tmp_path, capsys):
    if page == "real-data.md":
        (tmp_path / "shared").symlink_to(shared_data("suchai3").parent.parent)
    if page == "pointing.md":
        [instrument] = (snippet.text for snippet in BY_USE["toml"] if snippet.page == page)
        mission = Path("mission.toml").read_text().replace("[[spacecraft]]", '[[spacecraft]]\ntle = "orbit.tle"')
        Path("mission.toml").write_text(mission + instrument)
        enter("boresight run mission.toml --out out", terminal)
    for _, language, text in (snippet for snippet in BY_USE["in turn"] if snippet.page == page):
        if language == "python":
            exec(text, {})
        elif text.startswith("boresight init"):
            Path("mission.toml").unlink()
            shutil.rmtree("out", ignore_errors=True)
            enter(text, terminal)
            answer_the_draft()
        elif text.startswith("boresight "):
            enter(text, terminal)
        else:
            terminal.run(text)
    assert PRINTED.get(page, "") in capsys.readouterr().out


def whole_mission(text):
    """A page may show one part of a mission file. This puts the rest around it."""
    if "[[spacecraft" not in text:
        text = f'[[spacecraft.source]]\npath = "pass1.bin"\nxtce = "packets.xml"\n{text}'
    if "[[spacecraft.source.packet]]" in text and "[[spacecraft.source]]" not in text:
        text = f'[[spacecraft.source]]\npath = "pass1.bin"\n{text}'
    if 'packet = "' in text and "[[spacecraft.source" not in text:
        text += '[[spacecraft.source]]\npath = "pass1.bin"\nxtce = "packets.xml"\n'
    if "[[spacecraft]]" not in text:
        text = f'[[spacecraft]]\nname = "sat1"\ntle = "orbits/sat1.tle"\n{text}'
    if "[[spacecraft.source]]" not in text:
        text += '[[spacecraft.source]]\npath = "export.csv"\n'
    sensor = '[[spacecraft.sensor]]\ntime = { fields = ["T"], units = ["s"], epoch = "1958-01-01", scale = "tai" }\n'
    sensor += 'packet = "ATTITUDE"\n' * ("xtce" in text or "source.packet" in text)
    if "[[spacecraft.sensor]]" not in text:
        text += f'{sensor}name = "g"\nkind = "gyro"\nfields = ["X", "Y", "Z"]\nunit = 1\nangle_random_walk = 1e-5\n'
    if 'kind = "quaternion"' not in text:
        text += f'{sensor}name = "q"\nkind = "quaternion"\nfields = ["A", "B", "C", "D"]\nsigma = 1e-4\n'
        text += 'order = "xyzw"\ndirection = "body_in_reference"\n'
    return text


@pytest.mark.parametrize("snippet", BY_USE["toml"], ids=lambda snippet: snippet.page)
def test_toml_is_a_scenario_or_belongs_in_a_mission(snippet, tmp_path):
    path = tmp_path / "example.toml"
    if snippet.page == "simulator.md":
        path.write_text(snippet.text)
        assert sim.load_scenario(path).flights
        return
    (tmp_path / "orbits").mkdir()
    (tmp_path / "orbits" / "sat1.tle").write_text(tle())
    path.write_text(whole_mission(snippet.text))
    mission = load_mission(path)
    assert [build_filter(mission, craft) for craft in mission.spacecraft]


@pytest.mark.parametrize("line", sorted({text.split("#")[0].strip() for text in texts("live demo", "sh")}))
def test_the_live_demo_serves_its_fleet(line, terminal):
    terminal.start(line)
    fleet = f"http://{terminal.address(9464)}/api/v1/fleet"
    eventually(lambda: "nominal" in get(fleet))


def test_the_tutorial_ends_in_an_alert(tmp_path):
    program("prometheus"), program("curl")
    (folder := tmp_path / "empty").mkdir()
    with closing(Terminal(folder)) as terminal:
        terminal.run(*texts("tutorial.md", "sh"))
    printed = terminal.printed
    assert "No mistake found" in printed and "exit status 2" in printed
    assert all(text in printed for text in texts("tutorial.md", "text"))
    assert 9 < float(re.search(r'^sigma = \[?"([\d.]+) arcsec', printed, re.MULTILINE)[1]) < 11
    with (folder / "attitude.csv").open() as file:
        assert [row["health"] for row in csv.DictReader(file)].count("nominal") > 11_000
    assert (folder / "out" / "report.html").exists()
    assert re.search(r'"alertname":"BoresightDiverged".*"spacecraft":"sat1".*"state":"firing"', printed)


def test_the_workers_on_kafka_give_estimates_that_the_consumer_reads(terminal):
    program("java"), program("mvn")
    make_broker, *workers, status = texts("kafka.md", "sh")
    shutil.rmtree("out")
    ports = {"BROKER_PORT": terminal.ports[9092], "BROKER_CONTROLLER_PORT": terminal.ports[19093]}
    broker = terminal.start(make_broker, TMPDIR=str(terminal.folder), **{k: str(port) for k, port in ports.items()})
    eventually(lambda: "Kafka Server started" in terminal.printed or broker.poll() is not None, 600)
    assert broker.poll() is None

    started = [terminal.start(line, "wait $!") for line in workers]
    assert [worker.wait(600) for worker in started] == [0] * len(workers)
    estimates = Archive(Path("out")).table("estimates")
    assert estimates == Archive(Path("old")).table("estimates")
    enter(status, terminal)
    assert "1 spacecraft: 1 nominal" in Path("printed.txt").read_text()

    [code] = texts("kafka.md", "python")
    terminal.start(f"python -u -c {shlex.quote(code)}")
    [last] = estimates.select(["spacecraft", "tai_ns", "qx", "qy", "qz", "qw", "health"])[-1:].to_pylist()
    eventually(lambda: " ".join(map(str, last.values())) in terminal.printed)


def test_prometheus_scrapes_the_run_finds_alertmanager_and_answers_the_queries(terminal):
    program("prometheus"), program("prometheus-alertmanager")
    shutil.rmtree("out")
    sim.write_mission(sim.slewing(1), ".", {"url": f"tcp://{terminal.address(10015)}"})
    for path in Path("deploy/prometheus").iterdir():
        path.write_text(terminal.with_free_ports(path.read_text()).replace("_interval: 15s", "_interval: 500ms"))
    terminal.run(*texts("prometheus", "sh"))

    def ask(route):
        return json.loads(get(f"http://{terminal.address(9090)}/api/v1/{route}"))["data"]

    eventually(lambda: ask("alertmanagers")["activeAlertmanagers"] and get(f"http://{terminal.address(9093)}/-/ready"))
    for query in ('up{job="boresight"} == 1', *texts("prometheus", "promql")):
        eventually(lambda query=query: ask(f"query?query={quote(query)}")["result"], 60)
    assert Path("build/prometheus").exists() and Path("build/alertmanager").exists()
