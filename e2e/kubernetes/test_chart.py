"""What the chart and the CRDs allow, refuse and keep."""

import time
from contextlib import closing

import pytest

from harness import REPOSITORY, QueryError, data_source, resource, resources, wait_until
from kubernetes.apiserver import CommandError
from kubernetes.installation import CHART, Installation, secret

# The time limit leaves out the fixtures, which may have to install the API server.
pytestmark = [pytest.mark.conda, pytest.mark.timeout(300, func_only=True)]

DATABASE = {"host": "127.0.0.1", "port": 1, "database": "d", "user": "u"}


def engine(**spec):
    return resource("QueryEngine", "e", spec)


@pytest.mark.slow
def test_an_idle_operator_writes_nothing_but_its_lease(cluster, lab):
    shop = lab.postgres("CREATE TABLE t(n int)")
    cluster.apply(resources(idle=shop)[0], data_source("idle", "idle", refreshInterval="1s"))
    cluster.wait_ready("qe/idle", "datasource/idle")
    time.sleep(2)
    seen = len(cluster.api.audit(cluster.namespace))
    time.sleep(17)  # Longer than the interval at which engines are probed.
    later = cluster.api.audit(cluster.namespace)[seen:]
    writes = [call for call in later if call["verb"] not in ("get", "list", "watch")]
    assert {call["objectRef"]["resource"] for call in writes} == {"leases"}
    cluster.kubectl("delete", "qe/idle", "datasource/idle")


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (engine(), "must have exactly one of postgres"),
        (engine(postgres=DATABASE, sqlite={"path": "/a"}), "must have exactly one of postgres"),
        (engine(postgres=DATABASE | {"port": 0}), "spec.postgres.port"),
        (engine(postgres=DATABASE | {"prot": 1}), "spec.postgres.prot"),
        (engine(postgres=DATABASE | {"tls": {"mode": "on"}}), "spec.postgres.tls.mode"),
        (engine(postgres=DATABASE | {"password": {"env": "HOME"}}), "spec.postgres.password"),
        (engine(postgres=DATABASE, limits={"memory": "lots"}), "spec.limits.memory"),
        (data_source("s"), "spec.engines"),
        (data_source("s", "e", "e"), "spec.engines: .*twice"),
        (data_source("s", "e", refreshInterval="0s"), "spec.refreshInterval"),
        (data_source("system", "e"), "metadata.name: .*reserved"),
        (resource("AccessPolicy", "p", {"grants": []}), "must have users or groups"),
        (resource("WorkerPool", "a.b", {}), "metadata.name"),
        (resource("WorkerPool", "p", {"replicas": -1}), "spec.replicas"),
        (resource("WorkerPool", "p", {"autoscaling": {"maxReplicas": 0}}), "maxReplicas"),
    ],
)
def test_an_invalid_resource_is_refused_by_its_field(installation, document, expected):
    with pytest.raises(CommandError, match=expected):
        installation.apply(document)


def test_the_examples_are_accepted_and_fields_are_explained(cluster):
    examples = REPOSITORY / "examples" / "kubernetes"
    assert "workerpool" in cluster.kubectl("apply", "--dry-run=server", "-f", examples)
    assert "sslmode" in cluster.kubectl("explain", "queryengine.spec.postgres.tls.mode")


def test_only_a_labelled_secret_can_be_referred_to(cluster, lab):
    spec = lab.postgres().spec(password={"secretKeyRef": {"name": "db", "key": "password"}})
    cluster.apply(secret("db", labelled=False, password="x"), engine(**spec))
    assert "tributary.dev/credentials" in cluster.condition("qe/e", "CredentialsMissing")
    cluster.kubectl("label", "secret/db", "tributary.dev/credentials=true")
    cluster.condition("qe/e", "Connected")
    cluster.kubectl("label", "secret/db", "tributary.dev/credentials-")
    cluster.condition("qe/e", "CredentialsMissing")


def test_paths_stay_under_the_roots(cluster, module_lab, lab):
    root = module_lab.folder
    (root / "inside").mkdir()
    (root / "link").symlink_to(lab.folder)
    for folder in [root / "inside", lab.folder]:
        (folder / "t.csv").write_text("n\n1\n")
    for path in [lab.folder, f"{root}/../{lab.folder.name}", root / "link", "inside"]:
        cluster.apply(engine(files={"path": str(path)}))
        assert "spec.files.path: must be under" in cluster.condition("qe/e", "Invalid")

    cluster.apply(engine(files={"path": str(root / "inside")}), data_source("lake", "e"))
    cluster.wait_ready("datasource/lake")
    with closing(cluster.connect()) as client:
        assert client.rows("SELECT n FROM lake.t") == [(1,)]


def test_faults_that_only_the_operator_can_see_are_in_the_status(cluster, lab):
    main, copy = lab.postgres("CREATE TABLE t(n int)"), lab.postgres()
    cluster.apply(*resources(main=main, copy=copy), data_source("a-b", "main", "copy"))
    assert "no such table" in cluster.condition("datasource/a-b", "CopiesUnused", "Degraded")
    cluster.apply(data_source("a.b", "main"), data_source("lost", "mian"))
    assert 'belongs to DataSource "a-b"' in cluster.condition("datasource/a.b", "Invalid")
    assert 'did you mean "main"' in cluster.condition("datasource/lost", "EngineMissing")


def test_views_and_policies_take_effect_and_report_their_faults(cluster, lab):
    staff = lab.postgres("CREATE TABLE t(n int)", "INSERT INTO t VALUES (1), (2)")
    views = {"all-staff": "SELECT n FROM staff.t", "ring": "SELECT * FROM views.ring"}
    cluster.apply(*(resource("VirtualView", name, {"sql": sql}) for name, sql in views.items()))
    assert "staff" in cluster.condition("virtualview/all-staff", "Broken")
    assert "ring" in cluster.condition("virtualview/ring", "Broken")
    cluster.apply(*resources(staff=staff))
    cluster.condition("virtualview/all-staff", "Bound")

    def policy(condition):
        grant = {"schema": "staff", "tables": ["t"], "rowFilter": condition}
        return resource("AccessPolicy", "some", {"users": ["admin"], "grants": [grant]})

    with closing(cluster.connect()) as client:

        def seen(table):
            try:
                return client.rows(f"SELECT n FROM {table} ORDER BY n")
            except QueryError:
                return "refused"

        wait_until(lambda: seen("views.all_staff") == [(1,), (2,)], "the view")
        cluster.apply(policy("n > 1"))
        cluster.condition("accesspolicy/some", "Bound")
        wait_until(lambda: seen("staff.t") == [(2,)], "the row filter")
        assert seen("views.all_staff") == "refused"
        cluster.apply(policy("missing > 1"))
        assert "missing" in cluster.condition("accesspolicy/some", "Broken")
        wait_until(lambda: seen("staff.t") in ("refused", []), "access to close")
        cluster.delete_last_policy("some")
        wait_until(lambda: seen("staff.t") == [(1,), (2,)], "access to open")


def test_a_pool_owns_its_objects_and_repairs_them(cluster):
    def objects():
        found = cluster.get("deploy,svc,pdb,hpa", "-l", "tributary.dev/pool=spare")["items"]
        return {item["kind"]: item for item in found}

    spec = {"replicas": 0, "resources": {"limits": {"cpu": 2, "memory": "1Gi"}}}
    cluster.apply(resource("WorkerPool", "spare", spec | {"autoscaling": {"maxReplicas": 4}}))
    cluster.condition("workerpool/spare", "Available")
    made = objects()
    assert [item["metadata"]["ownerReferences"][0]["name"] for item in made.values()] == [
        "spare"
    ] * 4
    assert made["Service"]["spec"]["clusterIP"] == "None"
    assert made["HorizontalPodAutoscaler"]["spec"]["scaleTargetRef"]["kind"] == "WorkerPool"
    [worker] = made["Deployment"]["spec"]["template"]["spec"]["containers"]
    assert {"name": "TRIBUTARY_MEMORY_LIMIT", "value": str(768 << 20)} in worker["env"]

    cluster.kubectl("delete", "service/tributary-worker-spare")
    wait_until(lambda: "Service" in objects(), "the Service to be made again")
    cluster.apply(resource("WorkerPool", "spare", spec))
    wait_until(lambda: "HorizontalPodAutoscaler" not in objects(), "the autoscaler to go")

    greedy = {"resources": {"requests": {"cpu": 4}, "limits": {"cpu": 2}}}
    cluster.apply(resource("WorkerPool", "spare", spec | greedy))
    assert "resources.requests" in cluster.condition("workerpool/spare", "Refused")


def test_values_are_checked(cluster):
    assert "0 chart(s) failed" in cluster.helm("lint", "--strict", CHART)
    with pytest.raises(CommandError, match="replica"):
        cluster.helm("template", CHART, "--set=planner.replica=1")


def test_secrets_can_come_from_elsewhere(cluster):
    choices = (
        "auth.existingSecret=a,auth.usersSecret=b,tls.issuerRef.name=c,clusterTls.enabled=false"
    )
    rendered = cluster.helm("template", CHART, f"--set={choices}")
    assert "kind: Certificate" in rendered
    assert "kind: Secret" not in rendered and "--first-user" not in rendered


def test_a_value_turns_on_the_postgres_port(api, lab):
    installation = lab.own(Installation(api))
    installation.deploy(
        "install", postgres={"enabled": True, "port": 5555}, planner={"replicas": 1}
    )
    ports = installation.get("service/tributary")["spec"]["ports"]
    assert [(it["port"], it["targetPort"]) for it in ports][1:] == [(5555, "postgres")]
    [_, clients, _] = installation.get("networkpolicy/tributary-planner")["spec"]["ingress"]
    assert [it["port"] for it in clients["ports"]] == ["flight-sql", "postgres"]
    with installation.connect_postgres() as connection:
        assert connection.execute("SELECT current_user").fetchall() == [("admin",)]


def test_an_upgrade_keeps_the_key_the_password_and_the_scale(cluster):
    def secrets():
        names = ["tributary", "tributary-tls", "tributary-cluster-tls"]
        return [found["data"] for found in cluster.get("secrets", *names)["items"]]

    before = secrets()
    [old_worker, *_] = cluster.kubelet.pods("tributary-worker-default")
    cluster.kubectl("scale", "workerpool/default", "--replicas=1")
    cluster.deploy("upgrade", **cluster.values, log="info,kube=warn")
    wait_until(lambda: not old_worker.process.running, "the workers to be replaced")
    assert old_worker.process.wait() == 0
    assert secrets() == before
    assert cluster.get("workerpool/default")["spec"]["replicas"] == 1
    with closing(cluster.connect()) as client:
        assert client.value("SELECT 1") == 1


def test_the_roles_allow_all_that_is_asked_and_planners_only_read(cluster):
    calls = cluster.api.audit(cluster.namespace)
    assert [call for call in calls if call["responseStatus"]["code"] == 403] == []
    for role in ["planner", "worker"]:
        rules = cluster.get(f"role/tributary-{role}")["rules"]
        assert {verb for rule in rules for verb in rule["verbs"]} == {"list", "watch"}
