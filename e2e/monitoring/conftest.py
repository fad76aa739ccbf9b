"""Two small sources, which every test here joins."""

import pytest

from harness import PostgresServer


@pytest.fixture(scope="module")
def shop(module_lab):
    fill = "CREATE TABLE orders AS SELECT n, n % 10 AS who FROM generate_series(1, 20000) n"
    server = module_lab.own(PostgresServer({"log_statement": "all"}))
    return module_lab.postgres(fill, "ANALYZE", server=server)


@pytest.fixture(scope="module")
def manifest(module_lab, shop):
    crm = module_lab.sqlite(
        "CREATE TABLE people(id int, name text)", "INSERT INTO people VALUES (1, 'Ada'), (2, 'Bo')"
    )
    return module_lab.manifest(shop=shop, crm=crm)
