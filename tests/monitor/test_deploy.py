"""The files in deploy/prometheus and deploy/grafana, checked by Prometheus's own tools."""

import json
import re
import subprocess

import yaml

from tests.support import ROOT, program

PROMETHEUS, GRAFANA = ROOT / "deploy" / "prometheus", ROOT / "deploy" / "grafana"
RULES = [rule for group in yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"] for rule in group["rules"]]
DASHBOARD = json.loads((GRAFANA / "dashboards" / "boresight.json").read_text())
QUERIES = [
    target["expr"].replace("$__rate_interval", "1m").replace("$spacecraft", ".*")
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", ())
]


def check(name, *args, **options):
    done = subprocess.run([program(name), *args], cwd=PROMETHEUS, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_configuration_is_valid():
    check("promtool", "check", "config", "prometheus.yml", "compose.yml", "kubernetes.yml")
    check("amtool", "check-config", "alertmanager.yml")


def test_the_rules_pass_their_unit_tests_and_each_fires_in_one():
    check("promtool", "test", "rules", "alerts.test.yml")
    tests = yaml.safe_load((PROMETHEUS / "alerts.test.yml").read_text())["tests"]
    fired = {case["alertname"] for test in tests for case in test["alert_rule_test"] if "exp_alerts" in case}
    assert fired == {rule["alert"] for rule in RULES}


def test_every_deployment_is_scraped_by_the_job_that_the_rules_look_for():
    [job] = set(re.findall(r'job="(\w+)"', " ".join(rule["expr"] for rule in RULES)))
    for name in ("prometheus.yml", "compose.yml", "kubernetes.yml"):
        [scrape] = yaml.safe_load((PROMETHEUS / name).read_text())["scrape_configs"]
        assert scrape["job_name"] == job
    kubernetes = ROOT / "deploy" / "kubernetes"
    monitor = yaml.safe_load((kubernetes / "pod-monitor.yaml").read_text())["spec"]
    [port] = yaml.safe_load((kubernetes / "pod.yaml").read_text())["spec"]["template"]["spec"]["containers"][0]["ports"]
    assert monitor["podMetricsEndpoints"] == [{"port": port["name"]}]
    services = {
        s["metadata"]["name"]: s["spec"] for s in yaml.safe_load_all((kubernetes / "services.yaml").read_text())
    }
    [found] = scrape["dns_sd_configs"]
    service = services[found["names"][0]]
    assert (service["clusterIP"], found["port"]) == ("None", port["containerPort"])
    for each in yaml.safe_load_all((kubernetes / "deployments.yaml").read_text()):
        if each["kind"] == "Deployment":
            labels = each["spec"]["template"]["metadata"]["labels"]
            assert labels[monitor["jobLabel"]] == job
            assert service["selector"].items() <= labels.items()


def test_only_critical_alerts_page():
    for severity, receiver in (("critical", "page"), ("warning", "ticket"), ("info", "nobody")):
        options = "--config.file=alertmanager.yml", f"--verify.receivers={receiver}", f"severity={severity}"
        check("amtool", "config", "routes", "test", *options)


def test_the_runbook_has_one_entry_for_each_alert():
    entries = re.findall(r"^## (Boresight\w+)$", (ROOT / "docs" / "runbook.md").read_text(), re.MULTILINE)
    assert entries == [rule["alert"] for rule in RULES]
    assert [rule["annotations"]["runbook"] for rule in RULES] == [f"docs/runbook.md#{e.lower()}" for e in entries]


def test_the_dashboard_queries_parse(tmp_path):
    rules = [{"record": f"query_{count}", "expr": query} for count, query in enumerate(QUERIES)]
    (tmp_path / "queries.yml").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    check("promtool", "check", "rules", tmp_path / "queries.yml")
