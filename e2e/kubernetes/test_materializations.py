"""A Materialization, applied to an API server."""

import pytest

from harness import materialization, resources, wait_until
from materializations.site import PUBLISH, logical_server

pytestmark = [pytest.mark.conda, pytest.mark.timeout(300, func_only=True)]

SLOTS = "SELECT slot_name FROM pg_replication_slots WHERE database = current_database()"


def test_the_operator_runs_a_replicator_for_as_long_as_one_is_needed(cluster, module_lab, lab):
    shop = lab.postgres("CREATE TABLE t(id int PRIMARY KEY)", server=logical_server())
    store = module_lab.folder / "store"
    cluster.apply(*resources(shop=shop), materialization("outside", "/etc", source="shop"))
    assert "spec.store.path: must be under" in cluster.condition("mat/outside", "Invalid")
    cluster.kubectl("delete", "mat/outside")

    cluster.apply(materialization("copy", store, source="shop"))
    assert "there is no publication" in cluster.condition("mat/copy", "Failed")
    shop.execute(PUBLISH, "INSERT INTO t VALUES (1)")
    cluster.wait_ready("mat/copy")
    assert cluster.get("mat/copy")["status"]["readyTables"] == 1
    client = lab.own(cluster.connect())
    assert client.value("SELECT sum(id) FROM shop.t", engine="copy", workers=2) == 1

    [pod] = cluster.kubelet.pods("tributary-replicator")
    pod.process.stop()
    shop.execute("INSERT INTO t VALUES (2)")
    assert client.value("SELECT sum(id) FROM shop.t", engine="copy") == 3

    cluster.kubectl("delete", "mat/copy", "qe/shop", "datasource/shop", "--timeout=60s")
    assert not shop.rows(SLOTS) and not [it for it in store.rglob("*") if it.is_file()]
    wait_until(lambda: "replicator" not in cluster.kubectl("get", "deployments"), "its removal")
