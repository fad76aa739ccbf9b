"""Access stays closed in a namespace that loses its last policy."""

import secrets
from contextlib import closing

import pytest
import yaml

from harness import REPOSITORY, Process, QueryError, Server, binary, resources, wait_until
from harness.product import environment
from harness.rules import policy, view
from kubernetes.installation import CHART

pytestmark = [pytest.mark.conda, pytest.mark.timeout(300, func_only=True)]

EUROPE = policy("europe", {"schema": "views"}, users=["*"])


def seen(client, table):
    try:
        return client.rows(f"SELECT n FROM {table} ORDER BY n")
    except QueryError:
        return "refused"


def test_only_an_administrator_opens_access_again(api, lab):
    namespace = f"test-{secrets.token_hex(3)}"
    api.call("POST", "/api/v1/namespaces", {"metadata": {"name": namespace}})
    config = api.kubeconfig(namespace)
    variables = {"KUBECONFIG": str(config)}

    def kubectl(*arguments, documents=()):
        return api.run("kubectl", config, *arguments, stdin=yaml.safe_dump_all(documents))

    def planner(*flags):
        server = lab.own(Server("planner", ["--kubernetes", *flags], variables))
        server.wait_ready()
        return lab.connect(server)

    def wait_to_see(client, table, rows):
        wait_until(lambda: seen(client, table) == rows, f"{table} to give {rows}")

    as_helm = ["--server-side", "--field-manager=helm", "--force-conflicts"]
    kubectl("apply", *as_helm, "-f", REPOSITORY / "crds" / "crds.yaml")
    kubectl("wait", "--for=condition=Established", "crd", "--all")
    hr = lab.postgres("CREATE TABLE t(n int)", "INSERT INTO t VALUES (1), (2)")
    first = view("first", "SELECT n FROM hr.t WHERE n = 1", security="definer")
    kubectl("apply", "-f-", documents=[*resources(hr=hr), first])
    running = planner()
    wait_to_see(running, "hr.t", [(1,), (2,)])
    assert planner("--require-policies").rows("SHOW TABLES") == []

    # With no operator, the planner goes by its own memory.
    kubectl("apply", "-f-", documents=[EUROPE])
    wait_to_see(running, "hr.t", "refused")
    assert seen(running, "views.first") == [(1,)]
    kubectl("delete", "apol/europe")
    wait_to_see(running, "views.first", "refused")

    with closing(Process("operator", [binary(), "operator"], env=environment(variables))):
        kubectl("apply", "-f-", documents=[EUROPE])
        for _ in range(2):
            wait_until(lambda: "tributary-access" in kubectl("get", "configmaps"), "the marker")
            kubectl("delete", "configmap/tributary-access")
        wait_until(lambda: "tributary-access" in kubectl("get", "configmaps"), "the marker")
        kubectl("delete", "apol/europe")
        restarted = planner()
        for client in (running, restarted):
            wait_to_see(client, "views.first", "refused")
            assert client.rows("SHOW TABLES") == []
        kubectl("delete", "configmap/tributary-access")
        for client in (running, restarted):
            wait_to_see(client, "hr.t", [(1,), (2,)])


@pytest.mark.parametrize("is_set", [True, False])
def test_a_chart_value_demands_policies(api, is_set):
    value = f"--set=auth.requirePolicies={str(is_set).lower()}"
    rendered = api.run(
        "helm", api.kubeconfig("default"), "template", "--kube-version=1.31.0", CHART, value
    )
    assert rendered.count("--require-policies") == is_set
