"""The comparison that every other test relies on tells answers apart."""

from datetime import date
from decimal import Decimal

import pytest

from harness import Plan, difference

NAN = float("nan")


@pytest.mark.parametrize(
    ("actual", "expected"),
    [
        ([(1,), (None,), (2,)], [[2], [1], [None]]),
        ([(Decimal("1.50"), 0.1 + 0.2, NAN)], [[1.5, 0.3, NAN]]),
        ([(date(2030, 1, 2), [1, None])], [["2030-01-02", [1, None]]]),
        ([(0.1 + 0.2, "a"), (0.3, "b")], [(0.3, "a"), (0.1 + 0.2, "b")]),
    ],
)
def test_the_same_answer(actual, expected):
    assert difference(actual, expected) is None


@pytest.mark.parametrize(
    ("actual", "expected"),
    [
        ([(1,), (1,), (2,)], [(1,), (2,), (2,)]),
        ([(1,)], []),
        ([], [(1,)]),
        ([(1, 2)], [(1,)]),
        ([(None,)], [(0,)]),
        ([(True,)], [(1,)]),
        ([("1",)], [(1,)]),
        ([(2**63 - 1,)], [(2**63 - 2,)]),
        ([(Decimal("1.000000000000000001"),)], [(1,)]),
        ([(NAN,)], [(0.0,)]),
    ],
)
def test_another_answer(actual, expected):
    assert difference(actual, expected)


def test_order_counts_when_asked_for():
    assert "out of order" in difference([(1,), (2,)], [(2,), (1,)], ordered=True)


def test_statements_are_found_by_engine():
    plan = Plan("Join\n├─ Remote a rows=1\n│    sql: SELECT 1\n└─ Remote b-2\n     sql: SELECT 2")
    assert plan.statements() == ["SELECT 1", "SELECT 2"]
    assert plan.statements("b-2") == ["SELECT 2"]


def test_postgres_has_icu_collations(lab):
    assert lab.postgres().rows("""SELECT 'a' < 'B' COLLATE "en-x-icu", 'a' < 'B'""") == [
        (True, False)
    ]
