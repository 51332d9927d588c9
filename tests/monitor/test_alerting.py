"""From a fault on a spacecraft to a webhook, through the real pipeline, Prometheus and Alertmanager."""

import json
import re
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

import yaml

from boresight.pipeline.tools import simulator as sim
from tests.monitor.test_deploy import PROMETHEUS, QUERIES
from tests.support import BORESIGHT, eventually, free_port, get, program


@contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command))) as process:
        try:
            yield
        finally:
            process.kill()


@contextmanager
def webhook():
    alerts = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            alerts.extend(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", alerts
        finally:
            server.shutdown()


def configure(folder, boresight, alertmanager, hook):
    """The shipped files, with this test's addresses, and with seconds for minutes."""
    texts = {name: (PROMETHEUS / name).read_text() for name in ("alerts.yml", "prometheus.yml", "alertmanager.yml")}
    for name, text in texts.items():
        text = re.sub(r"\b(\d+)m\b", r"\1s", re.sub(r"\b\d+s\b", "500ms", text))
        (folder / name).write_text(text.replace("127.0.0.1:9464", boresight).replace("127.0.0.1:9093", alertmanager))
    settings = yaml.safe_load((folder / "alertmanager.yml").read_text())
    next(each for each in settings["receivers"] if each["name"] == "page")["webhook_configs"] = [{"url": hook}]
    (folder / "alertmanager.yml").write_text(yaml.safe_dump(settings))


def test_a_divergence_pages_and_then_resolves(tmp_path):
    boresight, prometheus, alertmanager, downlink = (f"127.0.0.1:{free_port()}" for _ in range(4))
    fleet = [
        sim.nadir_pointing(4, name="unlucky").with_faults(sim.BiasStep(at=150, size=1e-3), sim.Outage(at=220)),
        sim.flight_for("markov", 4, name="lucky"),
    ]
    player = sim.Player(fleet, tmp_path, f"tcp://{downlink}", max_delay="2 s")

    def query(expression):
        return json.loads(get(f"http://{prometheus}/api/v1/query?query={quote(expression)}"))["data"]["result"]

    def pages(status):
        return [alert for alert in alerts if alert["status"] == status and "spacecraft" in alert["labels"]]

    with ExitStack() as stack:
        hook, alerts = stack.enter_context(webhook())
        configure(tmp_path, boresight, alertmanager, hook)
        commands = (
            (*BORESIGHT, "run", player.mission, "--out", tmp_path / "out", "--listen", boresight),
            (
                program("prometheus-alertmanager"),
                *(f"--config.file={tmp_path}/alertmanager.yml", f"--storage.path={tmp_path}/alertmanager"),
                *(f"--web.listen-address={alertmanager}", "--cluster.listen-address="),
            ),
            (
                program("prometheus"),
                *(f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/prometheus"),
                *(f"--web.listen-address={prometheus}", "--rules.alert.resend-delay=1s"),
            ),
        )
        for command in commands:
            stack.enter_context(running(*command))
        eventually(lambda: len(query("boresight_divergences_total")) == 2)
        eventually(lambda: json.loads(get(f"http://{prometheus}/api/v1/alertmanagers"))["data"]["activeAlertmanagers"])
        assert not pages("firing")

        player.play(speed=60)
        (page, *_) = eventually(lambda: pages("firing"))
        assert page["labels"] == {"alertname": "BoresightDiverged", "severity": "critical", "spacecraft": "unlucky"}
        assert eventually(lambda: pages("resolved"))[0]["fingerprint"] == page["fingerprint"]
        assert {alert["labels"]["spacecraft"] for alert in pages("firing")} == {"unlucky"}

        assert get(f"http://{boresight}/healthz") == "ok\n"
        assert [expression for expression in QUERIES if not query(expression)] == []
