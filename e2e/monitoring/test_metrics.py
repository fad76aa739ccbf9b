"""What Prometheus and Grafana are given."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

from harness import REPOSITORY, QueryError, wait_until
from monitoring import dashboards
from monitoring.tools import Prometheus, sample

ALERTS = REPOSITORY / "charts" / "tributary" / "alerts.yaml"
MANUAL = (REPOSITORY / "docs" / "operations.md").read_text()
JOIN = "SELECT name, count(*) FROM orders JOIN people ON who = id GROUP BY name"


def promtool(*arguments, stdin=None):
    done = subprocess.run(["promtool", *arguments], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def names(metrics, kinds):
    return set(re.findall(rf"(?m)^# TYPE (\w+) (?:{kinds})$", metrics))


def test_counters_exist_from_the_start_and_count_what_happened(lab, manifest):
    cluster = lab.cluster(manifest, workers=1)
    servers = [cluster.planner, *cluster.workers]
    # An engine's series are made while the first scrape is answered.
    before = [server.http("/metrics")[1] for server in servers]
    assert cluster.client.value("SELECT count(n) FROM orders", pushdown="scan", workers=0) == 20000
    with pytest.raises(QueryError):
        cluster.client.rows("SELECT nothing")
    cluster.client.rows(JOIN, workers=1, pushdown="scan")
    after = [server.http("/metrics")[1] for server in servers]

    for old, new in zip(before, after, strict=True):
        assert names(old, "counter|gauge") == names(new, "counter|gauge")
        assert not {name for name in names(new, r"\w+") if f"`{name}`" not in MANUAL}
        promtool("check", "metrics", stdin=new)
    assert sample(after[0], 'tributary_queries_total{outcome="succeeded"') == 2
    assert sample(after[0], 'tributary_queries_total{outcome="invalid"') == 1
    assert sample(after[0], "tributary_result_rows_total") == 3
    assert sample(after[0], "tributary_query_duration_seconds_count") == 3
    assert [sample(it, 'tributary_engine_rows_total{engine="shop"') for it in after] == [20000] * 2


def test_every_panel_has_data_in_a_real_prometheus(lab, manifest):
    cluster = lab.cluster(manifest)
    servers = [cluster.planner, *cluster.workers]
    prometheus = lab.own(Prometheus([server.http_address for server in servers]))

    def work_and_look():
        cluster.client.rows(JOIN, workers=2, pushdown="scan")
        with pytest.raises(QueryError):
            cluster.client.rows("SELECT 1 / (n - 5) FROM orders")
        return prometheus.empty_panels("overview", "sources", "workers")

    wait_until(lambda: not work_and_look(), "every panel to have data", timeout=30)


@pytest.mark.parametrize("name", dashboards.DASHBOARDS)
def test_the_dashboards_are_those_that_grafanas_sdk_builds(name):
    shipped = (dashboards.FOLDER / f"{name}.json").read_text()
    assert shipped == dashboards.document(name), "run `make dashboards`"


def test_each_alert_is_valid_fires_when_it_should_and_has_a_runbook():
    cases = Path(__file__).with_name("alert_cases.yaml")
    promtool("check", "rules", ALERTS)
    promtool("test", "rules", cases)
    [group] = yaml.safe_load(ALERTS.read_text())["groups"]
    for rule in group["rules"]:
        assert rule["alert"] in cases.read_text()
        assert f"### {rule['alert']}\n" in MANUAL
        for metric in re.findall(r"tributary_\w+", rule["expr"]):
            assert f"`{metric.removesuffix('_bucket')}`" in MANUAL
