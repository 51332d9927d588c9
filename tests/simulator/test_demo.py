import re
import signal
import subprocess

from boresight.pipeline.app.run import run
from boresight.pipeline.bus.bodies import Bodies
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.demo.fleet import NAMES
from boresight.pipeline.tools.demo.folder import taken_for_demo
from boresight.schemas.mission.load import load_mission
from tests.support import BORESIGHT, boresight, eventually, free_port, get


def table_of(stdout):
    rows = (re.split(r"\s{2,}", line) for line in stdout.splitlines())
    return {row[0]: row[1:] for row in rows if row[0] in NAMES}


def test_the_demo_ends_with_errors_and_a_report_and_runs_again_beside_a_users_files(tmp_path):
    first = boresight("demo", cwd=tmp_path).stdout
    out, table = tmp_path / "boresight-demo", table_of(first)
    for name in ("aurora", "borealis", "cirrus", "ember"):
        _, _, rms, _, _, within, _ = table[name]
        assert float(rms) < 30
        assert float(within.removesuffix("%")) > 98
    assert table["ember"][-1] == "-"
    assert "diverged, reset, recovered" in table["drizzle"][-1]
    assert Archive(out).totals["duplicates"] > 1000
    assert (out / "report.html").stat().st_size > 0

    own = [out / "notes.txt", out / "simulation" / "notes.txt", next(out.glob("estimates/aurora/*")) / "_notes.txt"]
    for path in own:
        path.write_text("mine")
    assert boresight("demo", cwd=tmp_path).stdout == first
    assert [path.read_text() for path in own] == ["mine"] * 3


def test_the_live_demo_plays_until_ctrl_c(tmp_path):
    listen, nominal = f"127.0.0.1:{free_port()}", r'health\{.*"aurora".*"nominal".*\} 1'
    command = [*BORESIGHT, "demo", "--out", tmp_path, "--listen", listen]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            eventually(
                lambda: demo.poll() is not None or re.search(nominal, get(f"http://{listen}/metrics")), pause=0.2
            )
            assert demo.poll() is None
            demo.send_signal(signal.SIGINT)
            stdout, _ = demo.communicate(timeout=120)
        finally:
            demo.kill()
    assert demo.returncode == 0
    assert list(table_of(stdout)) == list(NAMES)
    assert list(tmp_path.glob("raw/**/*.parquet"))
    with taken_for_demo(tmp_path, NAMES):
        assert [path.name for path in tmp_path.rglob("*.parquet")] == ["truth.parquet"]


def test_another_missions_results_are_left_alone(tmp_path):
    out = tmp_path / "out"
    totals = run(load_mission(sim.simulate(sim.nadir_pointing(1), tmp_path)), out)
    assert "not the demo's" in boresight("demo", "--out", out, status=2).stderr
    assert len(Archive(out).table("estimates")) == totals["estimates"] == 600


def test_a_killed_demos_large_messages_go_with_its_bus(tmp_path):
    with taken_for_demo(tmp_path, NAMES):
        (tmp_path / "bus").mkdir()
        Bodies(tmp_path / "bus" / "bodies").write("ingest", bytes(2 << 20))
    assert len(list(tmp_path.glob("bus/bodies/*"))) == 1
    with taken_for_demo(tmp_path, NAMES):
        assert list(tmp_path.glob("bus/bodies/*")) == []


def test_two_demos_do_not_share_a_folder(tmp_path):
    with taken_for_demo(tmp_path, NAMES):
        assert "another run is using" in boresight("demo", "--out", tmp_path, status=1).stderr
