"""Real clients over TLS. The programs in e2e/clients are the ones that docs/clients.md shows."""

import os
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import adbc_driver_flightsql
import pandas
import polars
import pytest

from harness import CACHE, REPOSITORY, wait_until

CLIENTS = REPOSITORY / "e2e" / "clients"


@pytest.fixture(scope="module")
def planner(module_lab, manifest, users, certify):
    return module_lab.planner(manifest, "--users", users, *certify(module_lab.folder))


@pytest.fixture(scope="module")
def run(module_lab, planner):
    def run(*command):
        variables = {**os.environ, "ADDRESS": planner.address, "PASSWORD": "alice-secret"}
        done = subprocess.run(
            command, cwd=module_lab.folder, env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    return run


@pytest.fixture(scope="module")
def java():
    jar = CACHE / "jdbc" / "flight-sql-jdbc-driver-18.3.0.jar"
    if not jar.exists():
        fetch = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
        command = ["mvn", "-q", "-B", fetch, f"-DoutputDirectory={jar.parent}"]
        subprocess.run(command, cwd=CLIENTS / "jdbc", check=True)
    return ["java", "--add-opens=java.base/java.nio=ALL-UNNAMED", "-cp", jar]


@pytest.fixture(scope="module")
def go(module_lab):
    program = module_lab.folder / "go-example"
    subprocess.run([CLIENTS / "go" / "go.sh", "build", "-o", program], check=True)
    driver = Path(adbc_driver_flightsql.__file__).with_name("libadbc_driver_flightsql.so")
    return ["env", f"DRIVER={driver}", program]


@pytest.mark.timeout(900)
@pytest.mark.parametrize("source", ["example.py", "go/main.go", "jdbc/Example.java"])
def test_the_documented_example(request, planner, run, source):
    path = CLIENTS / source
    assert path.read_text() in (REPOSITORY / "docs" / "clients.md").read_text()
    match path.suffix:
        case ".go":
            command = request.getfixturevalue("go")
        case ".java":
            command = [*request.getfixturevalue("java"), path]
        case _:
            command = [sys.executable, path]
    before = planner.log().count('outcome="cancelled"')
    assert run(*command) == ["id", "item", "price", "placed", "paddle"]
    wait_until(lambda: planner.log().count('outcome="cancelled"') > before, "the cancellation")


def test_what_a_database_tool_asks_of_jdbc(run, java):
    assert dict(line.split("=", 1) for line in run(*java, CLIENTS / "jdbc" / "Survey.java")) == {
        # The driver wants 64 bits for it, where the protocol says 32.
        "failing": "getDefaultTransactionIsolation",
        "product": "tributary",
        "catalogs": "tributary",
        "schemas": "shop",
        "tables": "orders",
        "types": "BIGINT,VARCHAR,DECIMAL,DATE",
        "keys": "id",
        "references": "",
        "first": "1",
        "second": "2",
        "setting": "off",
        "empty": "",
    }


def test_data_frames(lab, manifest):
    connection = lab.connect(lab.planner(manifest)).connection
    sql = "SELECT item, price FROM shop.orders WHERE id = 2"
    expected = [{"item": "paddle", "price": Decimal("64.50")}]
    assert pandas.read_sql_query(sql, connection).to_dict("records") == expected
    assert polars.read_database(sql, connection).to_dicts() == expected
