"""One database, as PostgreSQL itself serves it and as a planner does, over TLS with passwords."""

from dataclasses import dataclass
from pathlib import Path

import pytest

from catalog.target import Target
from harness import Lab, Postgres, data_source, query_engine, resource, tributary
from harness.postgres_port import PostgresPort

SPENDING = """SELECT name, sum(total) AS spent FROM crm.customers c JOIN shop.orders
        ON customer = c.id GROUP BY 1"""
ALICE = [
    {
        "schema": "crm",
        "tables": ["customers"],
        "columns": ["id", "name", "country"],
        "rowFilter": "country = 'NO'",
    },
    {
        "schema": "shop",
        "tables": ["orders"],
        "columns": ["id", "customer", "felt"],
        "masks": {"customer": "0"},
    },
    {"schema": "shop", "tables": ["visits", "visits_2030"], "columns": ["page"]},
    {"schema": "views"},
]


@dataclass(frozen=True)
class Site:
    source: Postgres
    manifest: Path
    users: Path
    real: Target
    # A user who may read everything, and one who may not.
    ours: Target
    alice: Target


@pytest.fixture(scope="package")
def site():
    with Lab() as lab:
        source = lab.postgres(Path(__file__).with_name("shop.sql").read_text())
        view = {"sql": SPENDING, "description": "What each customer spent", "security": "definer"}
        manifest = lab.manifest(
            query_engine("db", source),
            *(data_source(name, {"name": "db", "schema": name}) for name in ("shop", "crm")),
            resource("VirtualView", "spending", view),
            resource("AccessPolicy", "reader", {"users": ["reader"], "grants": [{"schema": "*"}]}),
            resource("AccessPolicy", "alice", {"users": ["alice"], "grants": ALICE}),
        )
        users, names = lab.folder / "users.yaml", ["reader", "alice"]
        for name in names:
            tributary("user", "add", name, "--users", users, stdin=f"{name}-secret")
        port = PostgresPort(lab, manifest, users=users)
        ours = [Target(port.port, "tributary", it, f"{it}-secret", port.ca) for it in names]
        real = Target(source.server.port, source.name, "postgres", "unused")
        yield Site(source, manifest, users, real, *ours)
