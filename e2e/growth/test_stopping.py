"""A statement that is slow to plan holds no async thread, and can be stopped in any phase."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from pyarrow import flight

from growth.shapes import LINKS, SETUP, chained
from harness import QueryError, resource, wait_until
from harness.flight import RawClient, descriptor

# Each use of a volatile view is bound by itself, so this short text is slow to bind.
VIEW = "SELECT random(), " + ", ".join(["abs(" * 40 + "x" + ")" * 40] * 100) + " FROM t"
SLOW_TO_BIND = "SELECT 1 FROM " + ", ".join(f"costly v{i}" for i in range(90))
SLOW_TO_PLAN = chained([LINKS["join and group"]] * 500).sql
RUNNING = "SELECT id FROM system.queries WHERE state = 'running' AND sql NOT LIKE '%system.%'"
MAX_CPU_SECONDS_TO_STOP = 1


@pytest.fixture(scope="module")
def planner(module_lab):
    view = resource("VirtualView", "costly", {"sql": VIEW})
    manifest = module_lab.manifest(view, db=module_lab.sqlite(*SETUP))
    return module_lab.planner(manifest, "--threads", "1")


@pytest.fixture(scope="module")
def observer(module_lab, planner):
    return module_lab.connect(planner)


def assert_stops(planner, since):
    """The planner falls idle, having used little CPU after `since`."""

    def is_idle():
        before = planner.cpu_seconds()
        time.sleep(0.5)
        return planner.cpu_seconds() < before + 0.03

    wait_until(is_idle, "the planner to fall idle")
    assert planner.cpu_seconds() - since < MAX_CPU_SECONDS_TO_STOP


def cancel_after(lab, planner, observer, seconds, *query):
    """Starts a query, and cancels it once the planner has worked for so long."""
    client, start = lab.connect(planner), planner.cpu_seconds()
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(client.rows, *query)
        wait_until(lambda: planner.cpu_seconds() > start + seconds, "planning to go on")
        assert planner.http("/healthz")[0] == 200
        [(running,)] = wait_until(lambda: observer.rows(RUNNING), "the query to be listed")
        observer.rows(f"CANCEL '{running}'")
        cancelled = planner.cpu_seconds()
        with pytest.raises(QueryError, match="cancelled"):
            answer.result()
    assert_stops(planner, cancelled)


@pytest.mark.parametrize("query", [(SLOW_TO_BIND,), (f"{SLOW_TO_BIND} WHERE 1 = ?", [1])])
def test_cancel_ends_binding_and_preparing(lab, planner, observer, query):
    cancel_after(lab, planner, observer, 0.1, *query)


def test_a_timeout_ends_binding(planner, observer):
    with pytest.raises(QueryError, match="timeout of 100ms"):
        observer.rows(SLOW_TO_BIND, timeout="100ms")
    assert_stops(planner, planner.cpu_seconds())


def test_hanging_up_ends_binding(planner, observer):
    with closing(RawClient(planner.url)) as raw, pytest.raises(flight.FlightError):
        raw.flight.get_flight_info(descriptor(SLOW_TO_BIND), flight.FlightCallOptions(timeout=0.2))
    assert_stops(planner, planner.cpu_seconds())
    assert observer.rows(RUNNING) == []


def test_cancel_ends_each_later_phase(lab, planner, observer):
    start = planner.cpu_seconds()
    assert len(observer.rows(SLOW_TO_PLAN)) == 8
    whole = planner.cpu_seconds() - start
    for fraction in (0.3, 0.45, 0.6):
        cancel_after(lab, planner, observer, fraction * whole, SLOW_TO_PLAN)
