"""What the cases expect is what a real PostgreSQL answers. Tributary plays no part here."""

import pytest

from conformance.case import read_cases
from conformance.reference import disagreement, loaded


@pytest.fixture(scope="module")
def database(module_lab):
    return module_lab.postgres()


@pytest.mark.parametrize("case", read_cases(), ids=lambda case: f"{case.file}-{case.name}")
def test_postgres_agrees(database, case):
    with loaded(database, case) as connection:
        found = [(check, disagreement(connection, check)) for check in case.checks]
    faults = [
        f"{check.sql}\n  {fault or 'PostgreSQL agrees, so it need not be `unverified`'}"
        for check, fault in found
        if bool(fault) != bool(check.unverified)
    ]
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)
