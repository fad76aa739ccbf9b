import re

import pytest

from plans.golden import HERE, LAYOUTS, plans, text


@pytest.mark.parametrize("layout", LAYOUTS)
def test_plans_are_the_golden_ones(layout):
    assert text(layout) == (HERE / f"{layout}.txt").read_text(), "run `python -m plans.golden`"


def fetches(plan):
    """Each statement's tables, with its estimated rows."""
    found = re.findall(r"Remote \w+: (.*?)  \(estimated (\d+) rows", plan)
    return [(set(re.findall(r"\.(\w+)", tables)), int(rows)) for tables, rows in found]


def seconds(plan):
    number, unit = re.search(r"Estimated time: ([\d.]+) (\w+)", plan).groups()
    return float(number) / (1000 if unit == "ms" else 1)


def test_q5_leaves_the_many_to_many_join_unpushed_because_it_costs_more():
    auto, always = plans("paper")[5], plans("paper", "always")[5]
    exploding = {"customer", "supplier", "orders"}
    assert [rows for tables, rows in fetches(always) if exploding <= tables][0] > 10_000_000
    assert not any(exploding <= tables for tables, _ in fetches(auto))
    assert seconds(auto) * 5 < seconds(always)


@pytest.mark.parametrize("pushdown", ["auto", "always"])
def test_q10_pushes_no_cross_product(pushdown):
    read = fetches(plans("orders", pushdown)[10])
    assert {"lineitem"} in [tables for tables, _ in read]
    assert max(rows for _, rows in read) < 2_000_000
