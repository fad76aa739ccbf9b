"""The fixtures that every test may use, and the logs that a failed test prints."""

from collections.abc import Generator, Iterator

import pytest

from harness import Lab, Process


@pytest.fixture
def lab() -> Iterator[Lab]:
    """Sources and servers that last for one test."""
    with Lab() as lab:
        yield lab


@pytest.fixture(scope="module")
def module_lab() -> Iterator[Lab]:
    """Sources and servers that the tests of one file share."""
    with Lab() as lab:
        yield lab


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed:
        for process in Process.recent():
            if tail := process.log_tail():
                report.sections.append((f"log of {process.name}", tail))
    return report
