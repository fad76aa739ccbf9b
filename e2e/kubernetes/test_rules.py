"""VirtualViews and AccessPolicies, applied to an API server."""

import pytest
import yaml

from harness import QueryError, resource, resources, wait_until

pytestmark = [pytest.mark.conda, pytest.mark.slow, pytest.mark.timeout(300, func_only=True)]

STAFF = "SELECT * FROM hr.staff ORDER BY id"
EVERYTHING = [(1, "EU", "a@x"), (2, "US", "b@y")]


@pytest.fixture(scope="module")
def clients(installation, module_lab):
    """One for each planner."""
    hr = module_lab.postgres(
        "CREATE TABLE staff(id int, region text, email text)",
        "INSERT INTO staff VALUES (1, 'EU', 'a@x'), (2, 'US', 'b@y')",
    )
    installation.apply(*resources(hr=hr))
    installation.wait_ready("datasource/hr")
    return [module_lab.own(installation.connect(planner)) for planner in (0, 1)]


def wait_for_answer(clients, sql, expected):
    """`expected` is rows, or words of the error."""

    def gives_it(client):
        try:
            return client.rows(sql) == expected
        except QueryError as error:
            return isinstance(expected, str) and expected in str(error)

    wait_until(lambda: all(map(gives_it, clients)), f"{sql} to give {expected}")


def view(name, sql):
    return resource("VirtualView", name, {"sql": sql})


def policy(**grant):
    grants = [{"schema": "hr", "tables": ["staff"], **grant}]
    return resource("AccessPolicy", "staff", {"users": ["admin"], "grants": grants})


def test_a_view_answers_and_its_status_follows_what_it_reads(cluster, clients):
    cluster.apply(view("ids", "SELECT id FROM in_europe"))
    assert "in_europe does not exist" in cluster.condition("vv/ids", "Broken")

    cluster.apply(view("in-europe", "SELECT * FROM hr.staff WHERE region = 'EU'"))
    cluster.wait_ready("vv/ids", "vv/in-europe")
    wait_for_answer(clients, "SELECT * FROM views.ids", [(1,)])

    cluster.apply(view("in-europe", "SELECT * FROM ids"))
    assert "cycle" in cluster.condition("vv/in-europe", "Broken")
    cluster.kubectl("delete", "vv", "--all")
    wait_for_answer(clients, "SELECT * FROM views.ids", "does not exist")


def test_a_policy_holds_until_access_is_opened(cluster, clients):
    cluster.apply(policy(rowFilter="region = 'EU'", masks={"email": "'*'"}))
    cluster.wait_ready("apol/staff")
    wait_for_answer(clients, STAFF, [(1, "EU", "*")])
    assert clients[0].rows(STAFF, workers=2, pushdown="off") == [(1, "EU", "*")]

    cluster.apply(policy(rowFilter="regoin = 'EU'"))
    assert "regoin" in cluster.condition("apol/staff", "Broken")
    wait_for_answer(clients, STAFF, "is closed")
    cluster.delete_last_policy("staff")
    wait_for_answer(clients, STAFF, EVERYTHING)


@pytest.mark.parametrize(
    "slip", [{"rowFliter": "false"}, {"rowFilter": None}, {"masks": {"email": None}}]
)
@pytest.mark.parametrize("flags", [[], ["--server-side"], ["--validate=false"]])
def test_a_slip_that_an_api_server_would_drop_closes_access(cluster, clients, slip, flags):
    cluster.kubectl("apply", *flags, "-f-", stdin=yaml.safe_dump(policy(**slip)))
    try:
        cluster.condition("apol/staff", "Invalid")
        wait_for_answer(clients, STAFF, "does not exist")
    finally:
        cluster.delete_last_policy("staff")
    wait_for_answer(clients, STAFF, EVERYTHING)


def test_a_blank_filter_closes_access_until_it_is_mended(cluster, clients):
    cluster.apply(policy(rowFilter="region = 'EU'"))
    wait_for_answer(clients, STAFF, EVERYTHING[:1])
    for mended, expected in [({}, EVERYTHING), ({"rowFilter": "region = 'US'"}, EVERYTHING[1:])]:
        cluster.kubectl("apply", "-f-", stdin=yaml.safe_dump(policy(rowFilter=None)))
        wait_for_answer(clients, STAFF, "does not exist")
        cluster.kubectl("apply", "-f-", stdin=yaml.safe_dump(policy(**mended)))
        cluster.wait_ready("apol/staff")
        wait_for_answer(clients, STAFF, expected)
    cluster.delete_last_policy("staff")
