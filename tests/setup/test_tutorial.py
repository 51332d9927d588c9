import csv
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.support import ROOT, free_port, program

PAGE = ROOT / "docs" / "tutorial.md"


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE.read_text(), re.MULTILINE | re.DOTALL)


def test_the_commands_run_as_written_and_end_in_an_alert(tmp_path):
    program("prometheus"), program("curl")
    script = "".join(blocks("sh"))
    for port in ("9464", "9090", "10015"):
        script = script.replace(f"127.0.0.1:{port}", f"127.0.0.1:{free_port()}")
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "no_proxy": "127.0.0.1",
    }
    folder, log = tmp_path / "empty", tmp_path / "log"
    folder.mkdir()
    with log.open("w") as file:
        command = ["bash", "-ec", script]
        shell = subprocess.Popen(command, cwd=folder, env=env, stdout=file, stderr=file, start_new_session=True)
        try:
            shell.wait(timeout=600)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    printed = log.read_text()
    assert shell.returncode == 0, printed
    assert "No mistake found" in printed and "exit status 2" in printed
    assert blocks("text")[0] in printed
    assert 9 < float(re.search(r'^sigma = \[?"([\d.]+) arcsec', printed, re.MULTILINE)[1]) < 11
    with (folder / "attitude.csv").open() as file:
        assert [row["health"] for row in csv.DictReader(file)].count("nominal") > 11_000
    assert (folder / "out" / "report.html").exists()
    assert re.search(r'"alertname":"BoresightDiverged".*"spacecraft":"sat1".*"state":"firing"', printed)
