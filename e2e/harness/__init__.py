"""Runs Tributary as its users do: the binary, real sources, and a Flight SQL client.

A test asks for the `lab` or `module_lab` fixture, which stops whatever it started:

    def test_a_filter(lab):
        shop = lab.postgres("CREATE TABLE t(n int)", "INSERT INTO t VALUES (1), (2)")
        client = lab.serve(shop=shop)
        assert client.rows("SELECT n FROM shop.t WHERE n > 1", pushdown="scan") == [(2,)]
"""

from harness.client import Client, Plan, QueryError
from harness.compare import Row, assert_rows, difference, rows_of
from harness.lab import Cluster, Lab
from harness.manifest import (
    Document,
    data_source,
    materialization,
    query_engine,
    resource,
    resources,
)
from harness.process import Process, free_port, wait_until
from harness.product import CACHE, REPOSITORY, Server, binary, tributary
from harness.sources import Postgres, PostgresServer, Source, Sqlite

__all__ = [
    "CACHE",
    "REPOSITORY",
    "Client",
    "Cluster",
    "Document",
    "Lab",
    "Plan",
    "Postgres",
    "PostgresServer",
    "Process",
    "QueryError",
    "Row",
    "Server",
    "Source",
    "Sqlite",
    "assert_rows",
    "binary",
    "data_source",
    "difference",
    "free_port",
    "materialization",
    "query_engine",
    "resource",
    "resources",
    "rows_of",
    "tributary",
    "wait_until",
]
