"""An ADBC driver that the chart allows, in the operator, the planners and the workers."""

from contextlib import closing

import pytest

from harness import data_source, free_port, resource, wait_until
from harness.sources.adbc import duckdb_folder
from kubernetes.installation import Installation, secret

# The time limit leaves out the fixtures, which may have to install the API server.
pytestmark = [pytest.mark.conda, pytest.mark.timeout(300, func_only=True)]


def test_a_driver_and_a_file_are_taken_only_from_the_charts_folders(api, lab):
    source = lab.source("duckdb", "CREATE TABLE t AS SELECT 7 AS n")
    options = {"threads": 1, "memory_limit": {"secretKeyRef": {"name": "duck", "key": "memory"}}}
    nosy = f"host=127.0.0.1 port={free_port()} passfile=pgpass"
    with closing(Installation(api)) as cluster:
        folders = {"pathRoots": [str(source.path.parent)], "adbcDriverDirs": [str(duckdb_folder())]}
        cluster.deploy("install", **folders)
        cluster.apply(
            secret("duck", memory="256MiB"),
            resource("QueryEngine", "duck", source.spec(options=options)),
            data_source("duck", "duck"),
            resource("QueryEngine", "outside", source.spec(uri=str(lab.folder / "other.duckdb"))),
            resource("QueryEngine", "nosy", {"adbc": {"driver": "postgresql", "uri": nosy}}),
        )
        cluster.wait_ready("qe/duck", "datasource/duck")
        assert "pathRoots" in cluster.condition("qe/outside", "Invalid")
        wait_until(
            lambda: "file of the pod" in str(cluster.get("qe/nosy")), "the option is refused"
        )
        with closing(cluster.connect()) as client:
            tables = "SELECT 1 FROM information_schema.tables WHERE table_schema = 'duck'"
            wait_until(lambda: client.rows(tables), "the planner has the table")
            assert client.rows("SELECT n FROM duck.t", workers=1) == [(7,)]
