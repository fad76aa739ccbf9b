"""One planner over one PostgreSQL, which is also the reference for its answers."""

from pathlib import Path

import pytest
import yaml

from harness import Lab
from harness.postgres_port import PostgresPort, users_file


@pytest.fixture(scope="package")
def shared_lab():
    with Lab() as lab:
        yield lab


@pytest.fixture(scope="package")
def database(shared_lab):
    return shared_lab.postgres(Path(__file__).with_name("tables.sql").read_text())


@pytest.fixture(scope="package")
def manifest(shared_lab, database):
    other = shared_lab.sqlite("CREATE TABLE orders(id INTEGER)", "INSERT INTO orders VALUES (77)")
    return shared_lab.manifest(shop=database, other=other)


@pytest.fixture(scope="package")
def port(shared_lab, manifest):
    return PostgresPort(shared_lab, manifest, "--set", "schema=shop")


@pytest.fixture(scope="package")
def old_users(shared_lab):
    """A users file of version 1, which has no verifiers."""
    users = yaml.safe_load(users_file().read_text())["users"]
    for account in users.values():
        del account["scramVerifier"]
    path = shared_lab.folder / "old-users.yaml"
    path.write_text(yaml.safe_dump({"version": 1, "users": users}))
    return path


@pytest.fixture(scope="package")
def password_port(shared_lab, manifest, old_users):
    """It asks for the password itself, which a raw client can send."""
    return PostgresPort(shared_lab, manifest, "--set", "schema=shop", users=old_users)


@pytest.fixture
def ours(port):
    with port.connect() as connection:
        yield connection


@pytest.fixture
def theirs(database):
    with database.connect() as connection:
        connection.execute("SET timezone = 'UTC'")
        yield connection
