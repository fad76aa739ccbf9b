"""Views that hide what is beneath them, and the EXPLAIN of a user who may not see everything."""

import hashlib
import re

import pytest

from harness import QueryError, assert_rows, tributary, wait_until
from harness.postgres_port import PostgresPort
from harness.rules import policy, view

PUSHDOWN = ["auto", "always", "scan", "off"]
# Every name and constant that Alice may not learn has one of these in it.
SECRET = re.compile("vault|secret|4242", re.IGNORECASE)
TABLES = [
    """CREATE TABLE secret_staff(secret_id int PRIMARY KEY, secret_code text, secret_region text,
       secret_reader text)""",
    """INSERT INTO secret_staff VALUES (1, '10', 'EU', 'alice'), (2, '20', 'EU', 'bob'),
       (3, 'secret value', 'secret', 'eve'), (4, '40', 'US', 'alice')""",
    "CREATE TABLE secret_cleared(secret_id int)",
    "INSERT INTO secret_cleared VALUES (1), (2), (4)",
    "CREATE TABLE secret_many(secret_id int PRIMARY KEY, secret_code text)",
    "INSERT INTO secret_many SELECT n, n::text FROM generate_series(1, 50000) n",
    "ANALYZE",
]
STAFF = "SELECT secret_id AS id, secret_code AS code FROM vault.secret_staff"
# Each shows the rows 1, 2 and 4, and hides the third in a way of its own.
HIDING = {
    "filtered": f"{STAFF} WHERE secret_region <> 'secret' AND secret_id <> 4242",
    "joined": f"{STAFF} JOIN vault.secret_cleared USING (secret_id)",
    "looked_up": f"{STAFF} WHERE secret_id IN (SELECT secret_id FROM vault.secret_cleared)",
    "grouped": f"{STAFF} GROUP BY 1, 2 HAVING min(secret_region) <> 'secret'",
    "limited": f"{STAFF} ORDER BY secret_code LIMIT 3",
    "united": f"{STAFF} WHERE secret_id < 3 UNION ALL {STAFF} WHERE secret_id > 3",
    "over_invoker": "SELECT * FROM vault.secret_all WHERE id <> 3",
    "over_definer": "SELECT * FROM vault.secret_filtered",
}
OTHERS = {
    "mine": f"{STAFF} WHERE secret_reader = current_user",
    "hashed": "SELECT id, md5(item) AS digest FROM shop.orders",
    "many": """SELECT secret_id AS id, secret_code AS code FROM vault.secret_many m WHERE NOT EXISTS
               (SELECT 1 FROM vault.secret_cleared c WHERE c.secret_id = m.secret_id)""",
    "failing": "SELECT secret_code::int AS n FROM vault.secret_staff",
    "broken": "SELECT secret_cod FROM vault.secret_staff",
    "gated": f"{STAFF} WHERE has_table_privilege('vault.secret_staff', 'select')",
    "lost": "SELECT * FROM vault.secret_staf",
}


@pytest.fixture(scope="module")
def vault(module_lab):
    return module_lab.postgres(*TABLES)


@pytest.fixture(scope="module")
def manifest(module_lab, vault, shop):
    crm = module_lab.sqlite(
        "CREATE TABLE notes(id INTEGER, body TEXT)", "INSERT INTO notes VALUES (1, 'a'), (7, 'b')"
    )
    orders = {
        "schema": "shop",
        "tables": ["orders"],
        "columns": ["id", "item"],
        "rowFilter": "id <> 4242 AND id IN (SELECT secret_id FROM vault.secret_cleared)",
        "masks": {"item": "left(md5(item || 'secret'), 1)"},
    }
    notes = {"schema": "crm"}
    return module_lab.manifest(
        *(view(name, sql, security="definer") for name, sql in (HIDING | OTHERS).items()),
        view("secret-all", STAFF, schema="vault"),
        view("secret-filtered", HIDING["filtered"], schema="vault", security="definer"),
        view("above", "SELECT * FROM filtered WHERE id > 1"),
        view("invoker", "SELECT * FROM vault.secret_filtered"),
        policy("alice", {"schema": "views"}, {"schema": "system"}, orders, notes, users=["alice"]),
        policy("bob", {"schema": "*"}, users=["bob"]),
        vault=vault,
        shop=shop,
        crm=crm,
    )


@pytest.fixture(scope="module")
def port(module_lab, manifest):
    return PostgresPort(module_lab, manifest, tls=False)


@pytest.fixture(scope="module")
def planner(port):
    return port.planner


@pytest.fixture(scope="module")
def alice(module_lab, planner):
    return module_lab.connect(planner, {"username": "alice", "password": "alice-secret"})


@pytest.fixture(scope="module")
def bob(module_lab, planner):
    return module_lab.connect(planner, {"username": "bob", "password": "bob-secret"})


def failure(client, sql, **settings):
    with pytest.raises(QueryError) as refusal:
        client.rows(sql, **settings)
    return str(refusal.value)


def test_a_grant_on_the_view_is_enough_and_the_user_stays_the_caller(alice, bob):
    assert_rows(alice.rows("SELECT id FROM mine"), [(1,), (4,)])
    assert bob.rows("SELECT id FROM mine") == [(2,)]
    assert "does not exist" in failure(alice, "SELECT * FROM vault.secret_staff")


def test_a_view_does_not_lend_its_rights_to_a_test_of_the_callers(alice):
    assert "views.gated" in failure(alice, "SELECT * FROM views.gated")


def test_a_masked_column_is_hashed_as_it_is_stored(alice):
    assert alice.value("SELECT item FROM shop.orders WHERE id = 1") != "canoe"
    digest = hashlib.md5(b"canoe").hexdigest()
    assert alice.value("SELECT digest FROM hashed WHERE id = 1") == digest


def test_an_invoker_view_needs_a_grant_on_the_definer_view_that_it_reads(alice):
    assert_rows(alice.rows("SELECT id FROM above"), [(2,), (4,)])
    assert "reads what you may not" in failure(alice, "SELECT * FROM invoker")


@pytest.mark.parametrize("name", HIDING)
def test_a_failing_expression_never_meets_a_hidden_row(alice, name):
    for sql, rows in [
        ("SELECT id FROM {} WHERE code::int > 10", [(2,), (4,)]),
        ("SELECT id FROM {} WHERE id > 1 AND 1 / (id - 3) < 5", [(2,), (4,)]),
        ("SELECT sum(code::int) FROM {}", [(70,)]),
        ("SELECT id FROM {} ORDER BY code::int DESC LIMIT 1", [(4,)]),
        ("SELECT v.id FROM {} v JOIN crm.notes n ON v.code::int = n.id * 10", [(1,)]),
        ("SELECT sum(a.code::int) FROM {0} a JOIN {0} b USING (id)", [(70,)]),
        (
            "SELECT id FROM crm.notes n WHERE EXISTS (SELECT 1 FROM {} WHERE code::int > n.id * 9)",
            [(1,)],
        ),
    ]:
        for pushdown in PUSHDOWN:
            assert_rows(alice.rows(sql.format(name), pushdown=pushdown), rows)
    keyed = f"SELECT v.id FROM crm.notes n JOIN {name} v ON v.code::int = n.id * 10"
    assert alice.rows(keyed, join_method="lookup") == [(1,)]


def test_a_harmless_condition_reaches_an_index_beside_one_that_can_fail(alice, bob, vault):
    sql = "SELECT code FROM many WHERE id = 777 AND code::int / id = 1"
    assert alice.rows(sql) == [("777",)]
    [sent] = [it for it in bob.explain(sql).statements("vault") if "secret_many" in it]
    plan = "\n".join(line for (line,) in vault.rows(f"EXPLAIN {sent}"))
    assert "secret_many_pkey" in plan and "= 777" in plan


def test_the_keys_of_a_join_pass_into_a_view(alice, bob):
    sql = "SELECT code FROM crm.notes JOIN many USING (id)"
    assert alice.rows(sql) == [("7",)]
    [sent] = [it for it in bob.explain(sql).statements("vault") if "secret_many" in it]
    assert sent.index("<shipped keys>") < (sent + "LIMIT").index("LIMIT")


@pytest.mark.parametrize("pushdown", ["always", "off"])
@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT * FROM broken", "view views.broken is broken"),
        ("SELECT * FROM lost", "view views.lost is broken"),
        ("DESCRIBE lost", "view views.lost is broken"),
        ("SELECT cod FROM filtered", "does not exist"),
        ("SELECT code FROM filtered GROUP BY id", "column code must appear"),
        ("SELECT * FROM failing", "withheld"),
        ("EXPLAIN ANALYZE SELECT * FROM failing", "withheld"),
        ("SELECT 1 / (id - 1) FROM filtered", "division by zero"),
    ],
)
def test_an_error_names_nothing_beneath_the_view(alice, sql, message, pushdown):
    error = failure(alice, sql, pushdown=pushdown)
    assert message in error and not SECRET.search(error)


def test_an_administrator_learns_why_a_view_is_broken(bob, manifest):
    assert "vault.secret_staff" in failure(bob, "SELECT * FROM lost")
    report = tributary("check", "-f", manifest, status=1).stdout
    assert re.search("VirtualView broken: FAILED: .*secret_cod", report)


@pytest.mark.parametrize("table", ["views.v", "shop.orders"])
def test_a_hidden_source_is_not_named_while_it_works_or_fails(lab, shop, table):
    source = lab.postgres(*TABLES[:2])
    looks_up = "id IN (SELECT secret_code::int FROM vault.secret_staff WHERE secret_id < 3)"
    orders = {"schema": "shop", "tables": ["orders"], "rowFilter": looks_up}
    grants = policy("p", {"schema": "views"}, orders, users=["*"])
    client = lab.serve(view("v", STAFF, security="definer"), grants, vault=source, shop=shop)
    sql = f"SELECT * FROM {table}"
    with source.locked("secret_staff"), client.stream(sql):
        wait_until(source.blocked_sessions, "the statement to reach the source")
        assert "reading" in str(client.rows("SELECT activity FROM system.queries"))
        assert not SECRET.search(str(client.rows("SELECT * FROM system.queries")))
    client.rows(sql)
    source.execute("ALTER TABLE secret_staff DROP secret_code")
    assert "withheld" in failure(client, sql)
    assert not SECRET.search(str(client.rows("SELECT * FROM system.queries")))


def test_metadata_and_system_tables_name_nothing_beneath_the_view(alice, vault):
    with vault.locked("secret_staff"), alice.stream("SELECT * FROM filtered"):
        wait_until(vault.blocked_sessions, "the statement to reach the source")
        running = alice.rows("SELECT activity FROM system.queries WHERE state = 'running'")
    assert running
    alice.rows("SELECT * FROM filtered")
    builtin = """SELECT table_schema || '.' || table_name FROM information_schema.tables
                 WHERE table_type = 'SYSTEM TABLE'"""
    names = [name for (name,) in alice.rows(builtin) if name != "system.queries"]
    assert "system.engines" in names
    listings = [
        running,
        alice.connection.adbc_get_objects().read_all().to_pylist(),
        alice.rows("SELECT error, slowest_engine FROM system.queries WHERE sql NOT LIKE '%vault%'"),
        *(alice.rows(f"SELECT * FROM {name}") for name in names),
    ]
    for listing in listings:
        assert not SECRET.search(str(listing))


def test_a_report_is_refused(lab, manifest):
    flags = ["-f", manifest, "--user=alice", "--report", lab.folder / "report.html"]
    assert (
        "report is refused" in tributary("query", *flags, "SELECT * FROM filtered", status=1).stderr
    )


@pytest.mark.parametrize("name", [*HIDING, "above", "shop.orders"])
def test_a_plan_has_the_users_own_query_and_nothing_hidden(alice, name):
    sql = f"SELECT body, count(*) FROM {name} JOIN crm.notes USING (id) WHERE id < 77 GROUP BY 1"
    plans = [alice.explain(sql, pushdown=it) for it in PUSHDOWN] + [alice.analyze(sql)]
    for plan in map(str, plans):
        assert not SECRET.search(plan) and not re.search(r"estimate|actual|\d+ rows", plan, re.I)
        assert "Aggregate by body" in plan and "id < 77" in plan and "Remote crm: crm.notes" in plan
        assert "(restricted)" in plan and "md5" not in plan


def test_a_plan_has_the_statements_that_hide_nothing(alice):
    sql = "SELECT * FROM shop.orders o JOIN crm.notes n ON o.item = n.body WHERE n.id = 7"
    plan = alice.explain(sql)
    assert "Remote shop: shop.orders" in str(plan) and plan.statements("shop") == []
    [sent] = plan.statements("crm")
    assert "= (7)" in sent


def test_a_user_who_sees_everything_gets_the_whole_plan(alice, bob):
    assert "secret_staff" in str(bob.analyze("SELECT * FROM filtered"))
    assert "estimated" in str(alice.explain("SELECT * FROM crm.notes"))


def test_postgres_clients_see_the_same_rows_and_no_more(port, alice):
    client = port.client()
    for name in HIDING:
        assert_rows(client.rows(f"SELECT id FROM {name}"), alice.rows(f"SELECT id FROM {name}"))
        assert "secret" not in client.explain(f"SELECT id FROM {name}").text
    assert "does not exist" in failure(client, "SELECT * FROM vault.secret_staff")
