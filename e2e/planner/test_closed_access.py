"""Access stays closed while policy files vanish, are rewritten or are cut short.

The unit tests of `discovery` cut a file at every byte, on a clock of their own.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from harness import QueryError, tributary, wait_until
from harness.rules import policy, view

STAFF = "SELECT id FROM hr.staff ORDER BY id"
EUROPE, EVERYONE = [(1,)], [(1,), (2,), (3,)]
POLICY = """\
apiVersion: tributary.dev/v1alpha1
kind: AccessPolicy
metadata: {name: europe}
spec:
  users: ["*"]
  grants:
    - schema: views
    - schema: hr
      tables: [staff]
      rowFilter: region = 'EU' AND id < 2
"""
OPEN = yaml.safe_dump(policy("open", {"schema": "*"}, users=["*"]))
SETTLE_SECONDS = 5


@pytest.fixture(scope="module")
def hr(module_lab):
    return module_lab.sqlite(
        "CREATE TABLE staff(id INTEGER, region TEXT, pay INTEGER)",
        "INSERT INTO staff VALUES (1, 'EU', 10), (2, 'EU', 20), (3, 'US', 30)",
    )


def serve(lab, hr, *flags, **texts):
    """A planner of a folder that has a file for each of `texts`, and a client."""
    lab.manifest(hr=hr)
    for name, text in texts.items():
        (lab.folder / f"{name}.yaml").write_text(text)
    planner = lab.planner(lab.folder, *flags)
    return planner, lab.connect(planner)


def seen(client, sql=STAFF):
    """The rows, or None if access is closed."""
    try:
        return client.rows(sql)
    except QueryError as error:
        assert "does not exist" in str(error) or "is closed" in str(error)
        return None


def assert_never_wider(client, seconds, *statements):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        for sql in statements or [STAFF]:
            assert seen(client, sql) in (None, EUROPE)
        time.sleep(0.1)


def test_the_only_policy_file_is_empty_for_two_seconds_while_it_is_rewritten(lab, hr):
    _, client = serve(lab, hr, policy=POLICY)
    assert seen(client) == EUROPE
    with (lab.folder / "policy.yaml").open("w") as file:
        assert_never_wider(client, 2)
        wait_until(lambda: seen(client) is None, "the planner to see the empty file")
        file.write(POLICY)
    wait_until(lambda: seen(client) == EUROPE, "the policy to hold again")


def test_access_stays_closed_without_the_last_policy_until_a_policy_opens_it(lab, hr):
    planner, client = serve(lab, hr, policy=POLICY)
    (lab.folder / "policy.yaml").unlink()
    wait_until(lambda: seen(client) is None, "access to close")
    assert_never_wider(client, SETTLE_SECONDS + 1)
    assert client.rows("SHOW TABLES") == []
    assert "all access stays closed" in planner.log()
    (lab.folder / "open.yaml").write_text(OPEN)
    wait_until(lambda: seen(client) == EVERYONE, "access to open")


def test_a_flag_demands_policies_from_the_start(lab, hr):
    _, demanding = serve(lab, hr, "--require-policies")
    assert seen(demanding) is None
    assert seen(lab.connect(lab.planner(lab.folder))) == EVERYONE


def test_no_half_written_file_widens_access_however_long_its_writer_pauses(lab, hr):
    definer = view("europe", "SELECT id FROM hr.staff WHERE id < 2", security="definer")
    text = yaml.safe_dump(definer)
    planner, client = serve(lab, hr, policy=POLICY, view=text)
    # One writer has died inside a line. The other is at the end of a line, and has the file open.
    (lab.folder / "policy.yaml").write_text(POLICY.removesuffix(" AND id < 2\n"))
    with (lab.folder / "view.yaml").open("w") as file:
        file.write("# edited\n" + text.replace(" WHERE", "\n    WHERE").split("    WHERE")[0])
        file.flush()
        wait_until(lambda: "view.yaml" in planner.log(), "the planner to see the files")
        assert_never_wider(client, SETTLE_SECONDS + 2, STAFF, "SELECT * FROM views.europe")
        assert seen(client) == seen(client, "SELECT * FROM views.europe") == EUROPE
        file.write("    WHERE id = 3\n")
    wait_until(lambda: seen(client, "SELECT * FROM views.europe") == [(3,)], "the edited view")
    assert seen(client) == EUROPE
    assert "cut short inside a line" in planner.log()


def test_an_edit_that_deletes_the_last_line_takes_effect_late(lab, hr):
    _, client = serve(lab, hr, policy=POLICY)
    (lab.folder / "policy.yaml").write_text(POLICY.split("      rowFilter")[0])
    assert_never_wider(client, SETTLE_SECONDS + 2)
    wait_until(lambda: seen(client) == EVERYONE, "the edit")


def test_a_planner_that_starts_meanwhile_waits_for_the_writer(lab, hr):
    lab.manifest(hr=hr)
    with ThreadPoolExecutor() as pool, (lab.folder / "policy.yaml").open("w") as file:
        starting = pool.submit(lab.planner, lab.folder)
        for line in POLICY.splitlines(keepends=True):
            time.sleep(0.3)
            file.write(line)
            file.flush()
    assert seen(lab.connect(starting.result())) == EUROPE


def on_staff(**fields):
    return {"schema": "hr", "tables": ["staff"], **fields}


MASKED = on_staff(rowFilter="region = 'EU'", masks={"pay": "0"})


@pytest.mark.parametrize(
    ("other", "subjects", "void"),
    [
        ({"schema": "*"}, {"groups": ["a"]}, "the rowFilter and the mask of pay void for group a"),
        (on_staff(masks={"pay": "0"}), {"users": ["*"]}, "makes the rowFilter void for group a"),
        (on_staff(columns=["pay"]), {"groups": ["a", "b"]}, "makes the mask of pay void"),
        (on_staff(rowFilter="region = 'EU'"), {"groups": ["a"]}, "makes the mask of pay void"),
        ({"schema": "hr"}, {"groups": ["b"], "users": ["a"]}, None),
        (on_staff(columns=["id"]), {"groups": ["a"]}, None),
        (on_staff(rowFilter="id = 3"), {"groups": ["a"]}, None),
    ],
)
def test_check_warns_of_a_grant_that_makes_a_restriction_void(lab, hr, other, subjects, void):
    policies = policy("narrow", MASKED, groups=["a"]), policy("wide", other, **subjects)
    report = tributary("check", "-f", lab.manifest(*policies, hr=hr)).stdout
    warnings = [line for line in report.splitlines() if "warning" in line]
    assert len(warnings) == (void is not None), report
    for line in warnings:
        assert line.startswith("AccessPolicy narrow: warning: spec.grants[0]: on hr.staff")
        assert "AccessPolicy wide" in line and void in line
