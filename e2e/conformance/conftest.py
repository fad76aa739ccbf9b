import pytest

from conformance.suite import Runner


@pytest.fixture(scope="package", autouse=True)
def plans(pytestconfig):
    Runner.runs_all_plans = pytestconfig.option.all_plans
