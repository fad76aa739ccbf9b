"""One API server for the run, and one installation of the chart for each file."""

from contextlib import closing

import pytest

from kubernetes.apiserver import ApiServer
from kubernetes.installation import Installation


@pytest.fixture(scope="package")
def api():
    with closing(ApiServer()) as api:
        yield api


@pytest.fixture(scope="module")
def installation(api, module_lab):
    with closing(Installation(api)) as installation:
        installation.values = {"pathRoots": [str(module_lab.folder)]}
        installation.deploy("install", **installation.values)
        yield installation


@pytest.fixture
def cluster(installation):
    """The file's installation. pytest shows its state only after a test that failed."""
    yield installation
    print(installation.describe())
