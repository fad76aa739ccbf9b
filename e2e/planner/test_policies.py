"""Views and access policies."""

import pytest
import yaml

from harness import QueryError, assert_rows, tributary, wait_until
from harness.postgres_port import PostgresPort
from harness.rules import policy, view

STAFF = "CREATE TABLE staff(id int PRIMARY KEY, name text, region text, email text, pay int)"
PUSHDOWN = ["auto", "always", "scan", "off"]


def on_staff(**fields):
    return {"schema": "hr", "tables": ["staff"], **fields}


@pytest.fixture(scope="module")
def hr(module_lab):
    return module_lab.postgres(
        STAFF,
        """INSERT INTO staff VALUES (1, '10', 'EU', 'a@x', 100), (2, '20', 'EU', NULL, 200),
           (3, 'hidden name', 'US', 'c@y', 5000), (4, '40', NULL, 'd@y', 400)""",
        "CREATE TABLE reviews(staff_id int, reader text)",
        "INSERT INTO reviews VALUES (1, 'bob'), (4, 'bob'), (3, 'eve')",
    )


@pytest.fixture(scope="module")
def port(module_lab, hr, shop):
    analysts = on_staff(
        columns=["id", "name", "region", "email"],
        rowFilter="region = 'EU' -- only",
        masks={"email": "'*@' || split_part(email, '@', 2)"},
    )
    reviewed = "id IN (SELECT staff_id FROM reviews WHERE reader = current_user)"
    documents = [
        policy("analysts", analysts, {"schema": "views"}, groups=["analysts"]),
        policy("bob", on_staff(rowFilter=reviewed), {"schema": "shop"}, users=["bob"]),
        view("everyone", "SELECT id, email FROM hr.staff"),
        view("payroll", "SELECT sum(pay) FROM hr.staff"),
    ]
    return PostgresPort(module_lab, module_lab.manifest(*documents, hr=hr, shop=shop))


@pytest.fixture(scope="module", params=["flight", "postgres"])
def connect(request, port):
    return port.flight if request.param == "flight" else port.client


@pytest.fixture(scope="module")
def alice(connect):
    return connect("alice")


@pytest.fixture(scope="module")
def bob(connect):
    return connect("bob")


@pytest.fixture(scope="module")
def copy(module_lab):
    """Holds only what Alice may see."""
    source = module_lab.postgres(
        "CREATE TABLE staff(id int PRIMARY KEY, name text, region text, email text)",
        "INSERT INTO staff VALUES (1, '10', 'EU', '*@x'), (2, '20', 'EU', NULL)",
    )
    return module_lab.serve(hr=source)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM staff",
        "SELECT count(*), max(id) FROM hr.staff",
        "SELECT id FROM staff WHERE id = 3 OR region IS NULL OR email = 'a@x'",
        "SELECT a.id, b.id FROM staff a LEFT JOIN staff b ON b.id = a.id + 1",
        "SELECT value FROM range(5) WHERE value NOT IN (SELECT id FROM staff)",
        "SELECT id FROM staff ORDER BY id DESC LIMIT 1 OFFSET 1",
        # Each of these fails on the hidden row, if it meets it.
        "SELECT id FROM staff WHERE 1 / (id - 3) < 5",
        "SELECT id FROM staff WHERE name::int > 10",
        "SELECT id FROM staff WHERE name > 10",
        "SELECT id FROM staff WHERE CASE WHEN id = 3 THEN 1 / (id - 3) ELSE 1 END = 1",
        "SELECT n FROM (SELECT name::int AS n FROM staff) t WHERE n > 10",
        "SELECT n FROM (SELECT name::int AS n FROM staff GROUP BY 1) t WHERE n > 10",
        "SELECT a.id FROM staff a JOIN staff b ON a.name::int = b.id * 10",
        "SELECT id FROM staff a WHERE EXISTS (SELECT 1 FROM staff b WHERE b.name::int > a.id)",
        "SELECT sum(name::int) FROM staff",
    ],
)
def test_the_answer_is_that_over_a_copy_of_what_may_be_seen(alice, copy, sql):
    expected = copy.rows(sql, pushdown="off")
    for pushdown in PUSHDOWN:
        assert_rows(alice.rows(sql, pushdown=pushdown), expected)


@pytest.mark.parametrize("pushdown", PUSHDOWN)
def test_a_row_filter_may_read_another_table(bob, pushdown):
    sql = "SELECT id, pay FROM staff WHERE name::int > 0"
    assert_rows(bob.rows(sql, pushdown=pushdown), [(1, 100), (4, 400)])


def test_a_condition_that_cannot_fail_reaches_the_source(port, hr):
    alice = port.flight()
    with hr.locked("staff"), alice.stream("SELECT name FROM staff WHERE id = 777"):
        wait_until(hr.blocked_sessions, "the statement to reach the source")
        assert any("777" in sent and "'EU'" in sent for sent in hr.busy_statements())


def test_nothing_hidden_shows_in_metadata(alice, port):
    assert alice.rows("SHOW TABLES") == [
        ("hr", "staff", "TABLE"),
        ("views", "everyone", "VIEW"),
        ("views", "payroll", "VIEW"),
    ]
    listings = [
        port.flight().connection.adbc_get_objects().read_all().to_pylist(),
        alice.rows("SELECT * FROM information_schema.columns"),
        alice.rows("SELECT * FROM information_schema.schemata"),
        alice.rows("DESCRIBE staff"),
    ]
    for hidden in ("'pay'", "reviews", "shop", "engines"):
        assert hidden not in str(listings)


@pytest.mark.parametrize(
    ("sql", "message", "hidden"),
    [
        ("SELECT pax FROM staff", "does not exist", "pay"),
        ("SELECT * FROM hr.review", "does not exist", "reviews"),
        ("SELECT * FROM hr.reviews", "does not exist", "staff_id"),
        ("SELECT * FROM shoop.t", "does not exist", "shop"),
        ("SELECT * FROM system.sources", "does not exist", "shop"),
        ("SET engine = 'shoop'", "does not exist", "shop"),
        ("SELECT * FROM payroll", "reads what you may not", "pay "),
    ],
)
def test_nothing_hidden_shows_in_an_error(alice, sql, message, hidden):
    with pytest.raises(QueryError, match=message) as refusal:
        alice.rows(sql)
    assert hidden not in str(refusal.value)


def test_a_hidden_schema_is_not_on_the_search_path(port):
    alice = port.connect(options="-c search_path=shop,hr")
    assert alice.execute("SELECT current_schema()").fetchall() == [("hr",)]


def test_a_view_reads_with_the_rights_of_its_user(alice):
    assert_rows(alice.rows("SELECT * FROM everyone"), [(1, "*@x"), (2, None)])


def query_as(manifest, user, sql, status=0):
    return tributary("query", "-f", manifest, "--user", user, "--format", "csv", sql, status=status)


def test_two_grants_show_no_cell_that_neither_shows(lab, hr):
    manifest = lab.manifest(
        policy("ids", on_staff(columns=["id", "pay"], masks={"pay": "0"}), users=["*"]),
        policy("europe", on_staff(rowFilter="region = 'EU'"), users=["ann"]),
        hr=hr,
    )
    result = query_as(manifest, "ann", "SELECT id, region, pay FROM staff ORDER BY id")
    assert result.stdout.split() == ["id,region,pay", "1,EU,100", "2,EU,200", "3,,0", "4,,0"]


@pytest.mark.parametrize(
    "grant", [{"rowFilter": "name::int > 0"}, {"masks": {"name": "name::int / 10"}}]
)
@pytest.mark.parametrize("pushdown", ["off", "always"])
def test_a_policy_that_fails_on_a_value_does_not_quote_it(lab, hr, grant, pushdown):
    manifest = lab.manifest(policy("p", on_staff(**grant), users=["ann"]), hr=hr)
    sql = f"SET pushdown = '{pushdown}'; SELECT * FROM staff"
    stderr = query_as(manifest, "ann", sql, status=1).stderr
    assert "withheld" in stderr and "hidden name" not in stderr


def test_a_hidden_value_that_cannot_be_read_is_not_quoted(lab):
    source = lab.sqlite(
        "CREATE TABLE staff(id INTEGER, pay INTEGER)",
        "INSERT INTO staff VALUES (1, 100), (2, 'confidential')",
    )
    port = PostgresPort(
        lab, lab.manifest(policy("p", on_staff(rowFilter="id = 1"), users=["*"]), hr=source)
    )
    for client in (port.flight(), port.client()):
        with pytest.raises(QueryError, match="withheld"):
            client.rows("SELECT pay FROM staff", pushdown="off")
        assert "confidential" not in str(client.rows("SELECT error FROM system.queries"))


def test_the_error_of_a_users_own_expression_is_shown(bob):
    with pytest.raises(QueryError, match="by zero"):
        bob.rows("SELECT 1 / (id - 1) FROM staff")


@pytest.mark.parametrize(
    "broken",
    [
        {"rowFilter": "regoin = 'EU'"},
        {"rowFilter": "region = 'EU') OR (true"},
        {"rowFilter": ""},
        {"masks": {"emial": "NULL"}},
    ],
)
def test_a_policy_that_cannot_be_bound_closes_access(lab, hr, broken):
    manifest = lab.manifest(policy("p", on_staff(**broken), users=["ann"]), hr=hr)
    assert "is closed" in query_as(manifest, "ann", "SELECT id FROM staff", status=1).stderr
    report = tributary("check", "-f", manifest, status=1).stdout
    assert "AccessPolicy p: FAILED: spec.grants[0]: hr.staff" in report


@pytest.mark.parametrize(
    "broken",
    [
        yaml.safe_dump(policy("p", on_staff(rowFliter="false"), users=["*"])),
        yaml.safe_dump(policy("p", on_staff(rowFilter=None), users=["*"])),
        "kind: AccessPolicy\nspec: [",
    ],
)
def test_a_policy_that_cannot_be_read_closes_a_running_planner(lab, hr, broken):
    manifest = lab.manifest(hr=hr)
    client, original = lab.connect(lab.planner(manifest)), manifest.read_text()
    assert client.rows("SHOW TABLES")
    manifest.write_text(f"{original}---\n{broken}")
    wait_until(lambda: not client.rows("SHOW TABLES"), "access to close")
    manifest.write_text(original)
    wait_until(lambda: client.rows("SHOW TABLES"), "access to open")


def test_views_nest_and_report_their_faults(lab, hr, shop):
    manifest = lab.manifest(
        view("in-europe", "SELECT * FROM staff WHERE region = 'EU'", schema="hr"),
        view("bought", "SELECT s.id, item FROM in_europe s JOIN shop.orders o ON o.id = s.id"),
        view("all-columns", "SELECT * FROM information_schema.columns"),
        view("hen", "SELECT * FROM egg"),
        view("egg", "SELECT * FROM hen"),
        view("lost", "SELECT * FROM hr.stuff"),
        view("writer", "DELETE FROM hr.staff"),
        view("staff", "SELECT 1", schema="hr"),
        hr=hr,
        shop=shop,
    )
    client = lab.connect(lab.planner(manifest))
    assert client.rows("SELECT item FROM views.bought WHERE id = ?", [2]) == [("paddle",)]
    [sent] = client.explain("SELECT id FROM in_europe WHERE pay = 123").statements("hr")
    assert "123" in sent and "'EU'" in sent
    assert client.value("SELECT count(*) FROM all_columns WHERE table_name = 'orders'") == 4
    with pytest.raises(QueryError, match="cycle: views.hen -> views.egg -> views.hen"):
        client.rows("SELECT * FROM hen")
    report = tributary("check", "-f", manifest, status=1).stdout
    findings = dict(line.split(": ", 1) for line in report.splitlines() if "VirtualView" in line)
    assert findings["VirtualView bought"] == "ok"
    assert "did you mean hr.staff" in findings["VirtualView lost"]
    assert "read-only" in findings["VirtualView writer"]
    assert "a table is already named" in findings["VirtualView staff"]
