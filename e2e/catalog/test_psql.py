"""psql's commands print what they print for PostgreSQL."""

import subprocess

import pytest

from harness.conda import conda_prefix

AS_POSTGRES = [
    r"\dt",
    r"\d",
    r"\dv",
    r"\dm",
    r"\di",
    r"\dP",
    r"\ds",
    r"\df",
    r"\dD",
    r"\dE",
    r"\dT",
    r"\dt crm.*",
    r"\dt *.cust*",
    r"\d orders",
    r"\d+ orders",
    r"\d crm.customers",
    r"\d+ crm.customers",
    r'\d "Order lines"',
    r"\d returns",
    r"\d+ kinds",
    r"\d visits",
    r"\d+ visits",
    r"\d visits_2030",
    r"\d visits_other",
    r"\d large_orders",
    r"\d daily",
    r"\d by_customer",
    r"\d+ order_number",
    r"\d absent",
]
# These list what differs: owners, sizes, and the objects of the server itself.
OTHERS = {
    r"\l": "tributary | tributary | UTF8",
    r"\l+": "pg_default",
    r"\dn": "shop",
    r"\dn+": "crm",
    r"\du": "reader",
    r"\du+": "reader",
    r"\dt+": "One row for each",
    r"\dv+ views.*": "What each customer spent",
    r"\d+ views.spending": "GROUP BY",
    r"\dT+": "glad",
    r"\dTS int*": "integer",
    r"\dtS": "pg_attribute",
    r"\d pg_class": "relname",
    r"\dp orders": "reader=r/tributary",
    r"\dconfig time*": "TimeZone",
    r"\db": "pg_default",
    r"\des": "(0 rows)",
    r"\da": "(0 rows)",
}


def psql(target, command, program="psql"):
    done = subprocess.run(
        [program, "-X", target.url, "-c", "SET search_path = shop", "-c", command],
        capture_output=True,
        text=True,
    )
    return done.stdout + done.stderr


def words(text):
    """Without the owner's name, and the padding that depends on its length."""
    text = text.replace("postgres", "tributary")
    return [line.split() for line in text.splitlines() if line.strip("-+")]


@pytest.mark.parametrize("command", AS_POSTGRES)
def test_a_command_prints_what_it_does_for_postgres(site, command):
    assert words(psql(site.ours, command)) == words(psql(site.real, command))


@pytest.mark.parametrize(("command", "expected"), OTHERS.items())
def test_a_command_answers(site, command, expected):
    printed = psql(site.ours, command)
    assert "ERROR" not in printed
    assert expected in " ".join(printed.split())


@pytest.mark.conda
def test_a_newer_psql(site):
    program = conda_prefix("postgresql=18") / "bin" / "psql"
    for command in AS_POSTGRES:
        ours, real = (words(psql(it, command, program)) for it in (site.ours, site.real))
        assert ours == real, command
    for command in OTHERS:
        assert "ERROR" not in psql(site.ours, command, program), command
