"""The fixtures that every test may use, and the logs that a failed test prints."""

import signal
from collections.abc import Generator, Iterator
from pathlib import Path

import pytest

from harness import Lab, Process


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--scale", type=float, help="scale factor (TPC-H 0.01, TPC-DS 0.1)")
    parser.addoption("--all-plans", action="store_true", help="conformance suite: not only three")
    parser.addoption("--seeds", default="0", help="differential test: SEED, or FIRST:END")
    parser.addoption("--queries", type=int, default=40, help="differential test: for each seed")
    parser.addoption("--plans", type=int, default=7, help="differential test: for each query")
    parser.addoption("--outcomes", type=Path, help="regression suite: a folder for each verdict")


def pytest_configure() -> None:
    # So that a run that is told to end stops its servers, as it does on Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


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
