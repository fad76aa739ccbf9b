"""What the chart gives Prometheus and Grafana, and what a pool tells the scheduler."""

import re
import time
from contextlib import closing

import pytest
import yaml

from harness import QueryError, resource, resources, wait_until
from kubernetes.installation import CHART
from monitoring.dashboards import DASHBOARDS, FOLDER
from monitoring.tools import Prometheus

pytestmark = [pytest.mark.conda, pytest.mark.slow, pytest.mark.timeout(300, func_only=True)]


def test_every_panel_has_data_from_a_whole_installation(cluster, lab):
    pods = cluster.kubelet.every_pod()
    prometheus = lab.own(Prometheus([f"{pod.address}:{pod.port('http')}" for pod in pods]))
    shop = lab.postgres("CREATE TABLE t AS SELECT generate_series(1, 1000) n", "ANALYZE")
    cluster.apply(*resources(shop=shop))
    cluster.wait_ready("datasource/shop")

    def work_and_look(client):
        client.rows("SELECT count(*) FROM t a JOIN t b USING (n)", workers=2, pushdown="scan")
        with pytest.raises(QueryError):
            client.rows("SELECT 1 / (n - 5) FROM t")
        cluster.kubectl("annotate", "--overwrite", "qe/shop", f"at={time.time()}")
        return prometheus.empty_panels(*DASHBOARDS.keys() - {"materializations"})

    with closing(cluster.connect()) as client:
        wait_until(lambda: not work_and_look(client), "every panel to have data")
    assert prometheus.values("sum(tributary_operator_leader)") == [1]


def test_the_chart_ships_the_dashboards_and_the_rules(cluster):
    shipped = cluster.get("configmap/tributary-monitoring")["data"]
    assert shipped == {f"tributary-{it.name}": it.read_text() for it in FOLDER.iterdir()}
    flags = ["--api-versions=monitoring.coreos.com/v1", "--set=monitoring.labels.release=main"]
    rendered = yaml.safe_load_all(cluster.helm("template", CHART, *flags))
    own = {it["kind"]: it for it in rendered if it["metadata"]["name"] == "tributary-monitoring"}
    scoped = rf'absent(\1{{namespace="{cluster.namespace}"}})'
    rules = re.sub(r"absent\((\w+)\)", scoped, (CHART / "alerts.yaml").read_text())
    assert own["PrometheusRule"]["spec"] == yaml.safe_load(rules)
    assert own["ServiceMonitor"]["metadata"]["labels"]["release"] == "main"
    wanted = own["ServiceMonitor"]["spec"]["selector"]["matchLabels"]
    assert wanted.items() <= own["Service"]["metadata"]["labels"].items()


@pytest.mark.parametrize(
    ("relation", "rules"),
    [("apart", ["podAntiAffinity"]), ("beside", ["podAffinity"]), ("either", [])],
)
def test_a_pool_is_placed_by_its_engine_and_scaled_by_demand(cluster, relation, rules):
    placement = {"relation": relation, "engineLabels": {"app": "erp"}, "engineNamespace": "db"}
    autoscaling = {"maxReplicas": 3, "targetDemandPercent": 150}
    spec = {"replicas": 0, "placement": placement, "autoscaling": autoscaling}
    cluster.apply(resource("WorkerPool", relation, spec))
    cluster.wait_ready(f"workerpool/{relation}")
    pod = cluster.get(f"deployment/tributary-worker-{relation}")["spec"]["template"]["spec"]
    term = {
        "labelSelector": {"matchLabels": {"app": "erp"}},
        "namespaces": ["db"],
        "topologyKey": "kubernetes.io/hostname",
    }
    required = {"requiredDuringSchedulingIgnoredDuringExecution": [term]}
    assert pod.get("affinity", {}) == dict.fromkeys(rules, required)
    _, demand = cluster.get(f"hpa/tributary-worker-{relation}")["spec"]["metrics"]
    assert demand["pods"]["target"]["averageValue"] == "1500m"
