"""What a platform team sets in the chart reaches the objects, and the API server accepts them."""

import json

import pytest
import yaml

from kubernetes.apiserver import CommandError
from kubernetes.installation import CHART

pytestmark = [pytest.mark.conda, pytest.mark.timeout(300, func_only=True)]

ROLES = {"operator": "operator", "planner": "planner", "workers": "worker"}
FROM_FIELD = {"valueFrom": {"fieldRef": {"fieldPath": "status.hostIP"}}}


@pytest.fixture
def render(api):
    def objects(**values):
        flags = ["--values=-", "--api-versions=monitoring.coreos.com/v1"]
        text = api.run("helm", config, "template", CHART, *flags, stdin=json.dumps(values))
        found = [it for it in yaml.safe_load_all(text) if it]
        built_in = [it for it in found if it["kind"] in ("Deployment", "Service", "NetworkPolicy")]
        dry_run = ["create", "--dry-run=server", "-f-"]
        api.run("kubectl", config, *dry_run, stdin=yaml.safe_dump_all(built_in))
        return {(it["kind"], it["metadata"]["name"]): it for it in found}

    config = api.kubeconfig("default")
    return objects


def env_of(pod):
    variables = pod["spec"]["containers"][0]["env"]
    by_name = {it["name"]: it.get("value", it) for it in variables}
    assert len(by_name) == len(variables)
    return by_name


def pods_of(objects):
    operator, planner = (
        objects["Deployment", f"tributary-{it}"]["spec"]["template"]
        for it in ("operator", "planner")
    )
    worker = json.loads(env_of(operator)["TRIBUTARY_WORKER_TEMPLATE"])
    return {"operator": operator, "planner": planner, "workers": worker}


def test_each_role_has_its_own_pod_fields(render):
    def fields(role):
        term = {"matchExpressions": [{"key": role, "operator": "Exists"}]}
        required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}}
        return {
            "podLabels": {"team": role, "app.kubernetes.io/component": "other"},
            "podAnnotations": {"note": role},
            "priorityClassName": role,
            "affinity": {"nodeAffinity": required},
            "topologySpreadConstraints": [{"topologyKey": role}],
            "sidecars": [{"name": "proxy", "image": role}],
        }

    for role, pod in pods_of(render(**{it: fields(it) for it in ROLES})).items():
        labels, spec = pod["metadata"]["labels"], pod["spec"]
        assert (labels["team"], labels["app.kubernetes.io/component"]) == (role, ROLES[role])
        assert pod["metadata"]["annotations"]["note"] == spec["priorityClassName"] == role
        assert spec["affinity"] == fields(role)["affinity"]
        assert [it["topologyKey"] for it in spec["topologySpreadConstraints"]] == [role]
        assert spec["initContainers"] == [
            {"name": "proxy", "image": role, "restartPolicy": "Always"}
        ]


@pytest.mark.parametrize(
    "env",
    [
        {"NODE": FROM_FIELD, "TRIBUTARY_LOG": "warn"},
        [{"name": "NODE", **FROM_FIELD}, {"name": "TRIBUTARY_LOG", "value": "warn"}],
    ],
)
def test_every_pod_has_the_shared_fields(render, env):
    digest, sources = "sha256:" + "a" * 64, [{"secretRef": {"name": "cloud"}}]
    objects = render(
        env=env,
        envFrom=sources,
        image={"digest": digest},
        podSecurityContext={"fsGroup": 7},
        securityContext={"readOnlyRootFilesystem": False},
        serviceAccount={"annotations": {"role": "reader"}},
    )
    for role, pod in pods_of(objects).items():
        [container], variables = pod["spec"]["containers"], env_of(pod)
        assert (variables["NODE"], variables["TRIBUTARY_LOG"]) == (
            {"name": "NODE", **FROM_FIELD},
            "warn",
        )
        assert (container["envFrom"], container["image"]) == (sources, f"tributary@{digest}")
        assert (
            pod["spec"]["securityContext"].items() >= {"fsGroup": 7, "runAsNonRoot": True}.items()
        )
        assert container["securityContext"]["readOnlyRootFilesystem"] is False
        account = objects["ServiceAccount", f"tributary-{ROLES[role]}"]
        assert account["metadata"]["annotations"] == {"role": "reader"}


@pytest.mark.parametrize(
    ("resources", "threads"),
    [({}, "2"), ({"requests": {"cpu": "3500m"}}, "4"), ({"limits": {"cpu": 8}}, None)],
)
def test_disk_and_threads_follow_the_pod(render, resources, threads):
    pods = pods_of(render(spill={"size": "3Gi"}, planner={"resources": resources}))
    assert env_of(pods["planner"]).get("TRIBUTARY_THREADS") == threads
    for pod in (pods["planner"], pods["workers"]):
        requests = pod["spec"]["containers"][0]["resources"]["requests"]
        assert requests["ephemeral-storage"] == env_of(pod)["TRIBUTARY_SPILL_LIMIT"] == "3Gi"


def test_only_planners_can_read_the_password(render):
    pods = pods_of(render())
    assert [role for role, pod in pods.items() if "password" in json.dumps(pod)] == ["planner"]


def test_oidc_an_autoscaler_a_public_issuer_and_network_rules(render):
    database = {"to": [{"ipBlock": {"cidr": "10.1.0.0/16"}}]}
    objects = render(
        oidc={"issuer": "https://id.test", "audience": "sql", "requiredClaims": {"hd": ["a", "b"]}},
        planner={"autoscaling": {"enabled": True}},
        tls={"issuerRef": {"name": "acme"}, "dnsNames": ["sql.test"], "internalNames": False},
        networkPolicy={"egress": [database], "extraIngress": [{"ports": [{"port": 15020}]}]},
    )
    arguments = pods_of(objects)["planner"]["spec"]["containers"][0]["args"]
    assert {"--oidc-audience=sql", "--oidc-require=hd=a", "--oidc-require=hd=b"} <= set(arguments)
    assert "replicas" not in objects["Deployment", "tributary-planner"]["spec"]
    assert objects["HorizontalPodAutoscaler", "tributary-planner"]["spec"]["minReplicas"] == 2
    assert objects["Certificate", "tributary-tls"]["spec"]["dnsNames"] == ["sql.test"]
    policy = objects["NetworkPolicy", "tributary-worker"]["spec"]
    assert "Egress" in policy["policyTypes"] and database in policy["egress"]
    assert {"ports": [{"port": 15020}]} in policy["ingress"]


def test_alerts_can_be_changed(render):
    slow = {"threshold": 120, "for": "1h", "labels": {"severity": "info"}}
    changes = {"TributaryQueriesSlow": slow, "TributaryWorkersShort": {"enabled": False}}
    objects = render(monitoring={"alerts": changes})
    [group] = objects["PrometheusRule", "tributary-monitoring"]["spec"]["groups"]
    rules = {it["alert"]: it for it in group["rules"]}
    changed = rules["TributaryQueriesSlow"]
    assert changed["expr"].endswith(") > 120") and "TributaryWorkersShort" not in rules
    assert (changed["for"], changed["labels"]) == ("1h", {"severity": "info"})
    assert rules["TributaryNoPlanner"]["expr"].endswith('{namespace="default"})')
    for name, fault in [("Typo", "no alert Typo"), ("TributaryNoLeader", "has no threshold")]:
        with pytest.raises(CommandError, match=fault):
            render(monitoring={"alerts": {name: {"threshold": 1}}})
