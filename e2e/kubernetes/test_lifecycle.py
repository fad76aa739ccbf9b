"""Sources come, change and go while a client that queries another one sees no error."""

import signal
import threading
import time
from contextlib import closing, suppress

import pytest

from harness import PostgresServer, QueryError, data_source, resource, resources, wait_until
from kubernetes.installation import secret

pytestmark = [pytest.mark.conda, pytest.mark.timeout(300, func_only=True)]

TABLE = ("CREATE TABLE t(n int)", "INSERT INTO t VALUES (1)")
WORKERS = "tributary-worker-default"


def answers(client, sql):
    with suppress(QueryError):
        return client.rows(sql)


@pytest.fixture(scope="module")
def steady(installation, module_lab):
    numbers = module_lab.postgres("CREATE TABLE t AS SELECT generate_series(1, 1000) n", "ANALYZE")
    installation.apply(*resources(steady=numbers))
    installation.wait_ready("datasource/steady")


@pytest.fixture
def client(cluster, steady):
    """A client. Meanwhile another queries the source `steady` on the workers, and must not fail."""
    done, outcomes = threading.Event(), []

    def keep_querying(bystander):
        sql = "SELECT count(*) FROM steady.t a JOIN steady.t b USING (n)"
        while not outcomes or not done.wait(0.2):
            try:
                outcomes.append(bystander.value(sql, workers=2, pushdown="scan"))
            except QueryError as error:
                outcomes.append(str(error))

    with closing(cluster.connect(0)) as bystander, closing(cluster.connect(1)) as client:
        thread = threading.Thread(target=keep_querying, args=[bystander])
        thread.start()
        yield client
        done.set()
        thread.join()
    assert set(outcomes) == {1000}


@pytest.fixture(scope="module")
def guarded(module_lab):
    """A server that asks everyone but its superuser for a password."""
    server = module_lab.own(PostgresServer())
    rules = "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
    (server.data / "pg_hba.conf").write_text(rules)
    server.signal(signal.SIGHUP)
    return server


def with_password(name, database):
    """An engine and a source, whose user `name` has the password `first` in the Secret `name`."""
    database.execute(f"CREATE ROLE {name} SUPERUSER LOGIN PASSWORD 'first'")
    spec = database.spec(user=name, password={"secretKeyRef": {"name": name, "key": "password"}})
    return resource("QueryEngine", name, spec), data_source(name, name)


def test_applied_sources_can_be_joined(cluster, client, lab, guarded, record_property):
    erp = lab.postgres(*TABLE, server=guarded)
    documents = [*with_password("erp", erp), *resources(crm=lab.postgres(*TABLE))]
    started = time.monotonic()
    cluster.apply(secret("erp", password="first"), *documents)
    cluster.wait_ready("qe/erp", "qe/crm", "datasource/erp", "datasource/crm")
    assert client.rows("SELECT n FROM erp.t JOIN crm.t USING (n)", workers=2) == [(1,)]
    record_property("seconds_to_first_answer", round(time.monotonic() - started, 2))

    assert "postgres" in cluster.kubectl("get", "qe/erp")
    assert cluster.get("datasource/erp")["status"]["tables"] == 1


def test_a_new_column_appears_and_a_deleted_source_goes(cluster, client, lab):
    shop = lab.postgres(*TABLE)
    cluster.apply(resources(shop=shop)[0], data_source("shop", "shop", refreshInterval="1s"))
    cluster.wait_ready("datasource/shop")
    source = cluster.get("datasource/shop")
    shop.execute("ALTER TABLE t ADD m int DEFAULT 2")
    wait_until(lambda: client.rows("SELECT * FROM shop.t") == [(1, 2)], "the new column")

    def only_the_new_part():
        label = f"tributary.dev/schema-of={source['metadata']['uid']}"
        first, *others = cluster.get("secrets", "-l", label)["items"]
        is_new = source["status"]["schemaVersion"] not in first["metadata"]["name"]
        return first if is_new and not others else None

    part = wait_until(only_the_new_part, "the old version to be removed")
    assert [owner["name"] for owner in part["metadata"]["ownerReferences"]] == ["shop"]

    cluster.kubectl("delete", "datasource/shop", "qe/shop")
    wait_until(lambda: not answers(client, "SELECT * FROM shop.t"), "the source to go")


def test_schemas_are_published_and_a_planner_refreshes_them(cluster, client, lab):
    books = lab.postgres(*TABLE, "CREATE SCHEMA old", "CREATE TABLE old.t AS SELECT 2 n")
    cluster.apply(resources(books=books)[0], data_source("books", "books", schemas={}))
    cluster.wait_ready("datasource/books")
    assert cluster.get("datasource/books")["status"]["tables"] == 2
    assert wait_until(lambda: answers(client, "SELECT n FROM books_old.t"), "the schema") == [(2,)]
    books.execute("ALTER TABLE t ADD m int DEFAULT 2")
    client.rows("REFRESH SOURCE books")
    assert client.rows("SELECT * FROM books_public.t") == [(1, 2)]


@pytest.mark.slow
def test_a_source_that_hangs_is_not_ready_until_it_is_back(cluster, client, lab):
    server = lab.own(PostgresServer())
    cluster.apply(*resources(icy=lab.postgres(*TABLE, server=server)))
    cluster.wait_ready("qe/icy", "datasource/icy")
    with server.frozen():
        for name in ("qe/icy", "datasource/icy"):
            assert 'engine "icy" is unavailable' in cluster.condition(name, "Unavailable")
    cluster.wait_ready("qe/icy", "datasource/icy")
    cluster.kubectl("delete", "datasource/icy", "qe/icy")


def test_a_wrong_password_is_described_and_a_new_one_takes_effect(cluster, client, lab, guarded):
    vault = lab.postgres(*TABLE, server=guarded)
    cluster.apply(secret("vault", password="first"), *with_password("vault", vault))
    cluster.wait_ready("datasource/vault")

    vault.execute("ALTER ROLE vault PASSWORD 'second'")
    cluster.apply(secret("vault", password="hunter2"))
    cluster.condition("qe/vault", "Misconfigured")
    wait_until(lambda: "Warning" in cluster.kubectl("describe", "qe/vault"), "an Event")
    assert "password authentication failed" in cluster.kubectl("describe", "qe/vault")
    logs = [pod.process.log() for pod in cluster.kubelet.every_pod()]
    assert not any("hunter2" in text for text in [cluster.describe(), *logs])

    cluster.apply(secret("vault", password="second"))
    cluster.wait_ready("qe/vault", "datasource/vault")
    assert client.rows("SELECT n FROM vault.t", workers=2) == [(1,)]


def test_the_pool_scales(cluster, client):
    for replicas in [3, 1, 2]:
        cluster.kubectl("scale", "workerpool/default", f"--replicas={replicas}")
        cluster.condition("workerpool/default", "Available")
        assert len(cluster.kubelet.pods(WORKERS)) == replicas
        assert cluster.get("workerpool/default")["status"]["readyReplicas"] == replicas


@pytest.mark.slow
def test_another_operator_takes_over_and_keeps_the_last_good_schema(cluster, client, lab):
    server = lab.own(PostgresServer())
    cluster.apply(*resources(frail=lab.postgres(*TABLE, server=server)))
    cluster.wait_ready("datasource/frail")
    version = cluster.get("datasource/frail")["status"]["schemaVersion"]

    holder = cluster.get("lease/tributary-operator")["spec"]["holderIdentity"]
    operators = cluster.kubelet.pods("tributary-operator")
    [leader] = [pod for pod in operators if holder.startswith(f"{pod.name}_")]
    leader.process.signal(signal.SIGKILL)
    server.stop()
    cluster.apply(*resources(late=lab.postgres(*TABLE)))
    assert wait_until(lambda: answers(client, "SELECT n FROM late.t"), "an answer") == [(1,)]
    cluster.wait_ready("datasource/late")

    assert "frail" in cluster.condition("datasource/frail", "Unavailable")
    assert cluster.get("datasource/frail")["status"]["schemaVersion"] == version
    listed = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'frail'"
    assert client.rows(listed) == [("t",)]
    server.start()
    assert client.rows("SELECT n FROM frail.t") == [(1,)]
    cluster.wait_ready("datasource/frail")


@pytest.mark.slow
def test_five_thousand_tables_are_published_in_parts(cluster, client, lab):
    wide = lab.postgres()
    columns = (
        "SELECT string_agg('c' || md5(t || '.' || c) || ' int', ',') FROM generate_series(1, 8) c"
    )
    for start in range(0, 5000, 500):
        wide.execute(f"""DO $$ BEGIN FOR t IN {start}..{start + 499} LOOP
            EXECUTE format('CREATE TABLE t%s(%s)', t, ({columns})); END LOOP; END $$""")
    cluster.apply(*resources(wide=wide))
    cluster.wait_ready("datasource/wide")
    status = cluster.get("datasource/wide")["status"]
    assert status["tables"] == 5000
    assert cluster.kubectl("get", "secrets", "-o=name").count(status["schemaVersion"]) > 1

    # With the database closed, the planner can know the tables only from the publication.
    with wide.server.connect() as connection:
        connection.execute(f"ALTER DATABASE {wide.name} ALLOW_CONNECTIONS false")
    count = "SELECT count(*) FROM information_schema.tables WHERE table_schema = 'wide'"
    wait_until(lambda: client.value(count) == 5000, "the planner to list the tables")
    cluster.kubectl("delete", "datasource/wide", "qe/wide")


@pytest.mark.slow
def test_queries_go_on_while_the_api_server_is_away(cluster, client, lab):
    cluster.api.process.stop()
    try:
        for _ in range(10):
            assert client.value("SELECT max(n) FROM steady.t", workers=2) == 1000
            time.sleep(0.3)
    finally:
        cluster.api.start()
    cluster.apply(*resources(after=lab.postgres(*TABLE)))
    wait_until(lambda: answers(client, "SELECT n FROM after.t"), "a new source", timeout=120)
    cluster.wait_ready("datasource/after")
