"""Planners are interchangeable, secrets rotate, and the operator keeps to its term."""

import json
import signal
from contextlib import closing

import pytest

from harness import resource, resources, wait_until
from harness.flight import RawClient, basic

pytestmark = [pytest.mark.conda, pytest.mark.timeout(300, func_only=True)]

PARTS = "-l=tributary.dev/schema-of"


def test_a_token_is_valid_on_every_planner_and_a_new_password_needs_no_restart(cluster, lab):
    def raw(pod, headers):
        tls = {
            "tls_root_certs": cluster.secret_value("tributary-tls", "ca.crt").encode(),
            "override_hostname": "tributary",
        }
        url = f"grpc+tls://{pod.address}:{pod.port('flight-sql')}"
        return lab.own(RawClient(url, headers, **tls))

    first, second = cluster.kubelet.pods("tributary-planner")
    old = cluster.secret_value("tributary", "password")
    client = raw(first, basic("admin", old))
    client.rows("SELECT 1")
    holder = raw(second, {"authorization": client.received["authorization"]})
    assert holder.rows("SELECT current_user") == [("admin",)]

    patch = {"stringData": {"password": "new", "alternatePassword": old}}
    cluster.kubectl("patch", "secret/tributary", "-p", json.dumps(patch))
    for pod in (first, second):
        pod.mount_secrets()
    wait_until(
        lambda: holder.rows("SELECT 1") and "authorization" in holder.received, "a new token"
    )
    assert raw(second, basic("admin", "new")).rows("SELECT 1") == [(1,)]


def test_values_from_tables_are_published_only_in_secrets(cluster, lab):
    cluster.apply(*resources(shop=lab.postgres("CREATE TABLE t AS SELECT 1 n", "ANALYZE")))
    cluster.wait_ready("datasource/shop")
    [part] = cluster.get("secrets", PARTS)["items"]
    assert cluster.get("configmaps", PARTS)["items"] == []

    # As an operator of release 0.1.0 left it. The pause keeps this one from moving it.
    cluster.kubectl("annotate", "datasource/shop", "tributary.dev/paused=true")
    cluster.condition("datasource/shop", "Paused", "Paused")
    metadata = {key: part["metadata"][key] for key in ("name", "labels")}
    older = {"apiVersion": "v1", "kind": "ConfigMap", "binaryData": part["data"]}
    cluster.apply(older | {"metadata": metadata})
    cluster.kubectl("delete", "secrets", PARTS)
    before = cluster.kubelet.pods("tributary-planner")
    for pod in before:
        pod.process.signal(signal.SIGKILL)
    wait_until(lambda: set(cluster.kubelet.pods("tributary-planner")) - set(before), "a planner")
    with closing(cluster.connect()) as client:
        listed = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'shop'"
        assert client.rows(listed) == [("t",)]
    assert cluster.get("secrets", PARTS)["items"] == []

    cluster.kubectl("annotate", "datasource/shop", "tributary.dev/paused-")
    wait_until(lambda: not cluster.get("configmaps", PARTS)["items"], "the ConfigMap to go")
    assert len(cluster.get("secrets", PARTS)["items"]) == 1
    assert "Paused" not in str(cluster.get("datasource/shop")["status"])


def test_a_pool_says_why_its_pods_do_not_start(cluster):
    cluster.kubelet.ignored.add("tributary-worker-large")
    cluster.apply(resource("WorkerPool", "large", {"resources": {"requests": {"cpu": "6500m"}}}))
    cluster.condition("workerpool/large", "Progressing")
    template = cluster.get("deployment/tributary-worker-large")["spec"]["template"]
    [worker] = template["spec"]["containers"]
    assert {"name": "TRIBUTARY_THREADS", "value": "7"} in worker["env"]
    assert worker["resources"]["requests"]["ephemeral-storage"] == "10Gi"

    pods = f"/api/v1/namespaces/{cluster.namespace}/pods"
    cluster.api.call("POST", pods, template | {"metadata": template["metadata"] | {"name": "big"}})
    refusal = {"type": "PodScheduled", "status": "False", "message": "1 Insufficient cpu"}
    cluster.api.call("PATCH", f"{pods}/big/status", {"status": {"conditions": [refusal]}})
    assert "Insufficient cpu" in cluster.condition("workerpool/large", "Unschedulable")


def test_a_frozen_operator_writes_nothing_once_another_leads(cluster):
    def lease():
        return cluster.get("lease/tributary-operator")

    [owner] = lease()["metadata"]["ownerReferences"]
    assert (owner["kind"], owner["name"]) == ("Deployment", "tributary-operator")
    holder = lease()["spec"]["holderIdentity"]
    operators = cluster.kubelet.pods("tributary-operator")
    [leader] = [pod for pod in operators if holder.startswith(f"{pod.name}_")]
    leader.process.signal(signal.SIGSTOP)
    try:
        wait_until(lambda: lease()["spec"].get("holderIdentity") not in (holder, None), "a leader")
        # The frozen operator will wake to find this in its watch.
        cluster.apply(resource("WorkerPool", "late", {"replicas": 0}))
        cluster.wait_ready("workerpool/late")
        seen = len(cluster.api.audit(cluster.namespace))
    finally:
        leader.process.signal(signal.SIGCONT)
    wait_until(lambda: "lost the lead" in leader.process.log(), "the operator to notice")
    later = [it for it in cluster.api.audit(cluster.namespace)[seen:] if leader.made(it)]
    writes = [it for it in later if it["verb"] not in ("get", "list", "watch")]
    assert {it["objectRef"]["resource"] for it in writes} <= {"leases"}
