"""Counts the queries that are right, refused and different. No script's counts may get worse."""

import json
from collections import Counter
from pathlib import Path

import pytest

from harness import Postgres
from regress.trial import Trial, prepare

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]

# For each script, how many queries may be refused, and how many may differ.
LIMITS = json.loads(Path(__file__).with_name("limits.json").read_text())
NEEDS = {"horology": ["date", "time", "timetz", "timestamp", "timestamptz", "interval"]}


@pytest.fixture(scope="module")
def template(module_lab):
    database = module_lab.postgres()
    prepare(module_lab, database, "test_setup")
    database.execute("ANALYZE")
    return database


@pytest.mark.parametrize("script", LIMITS)
def test_script(lab, template, script, request):
    with template.server.connect() as connection:
        connection.execute(f"CREATE DATABASE regress_{script} TEMPLATE {template.name}")
    database = lab.own(Postgres(existing=f"regress_{script}"))
    prepare(lab, database, *NEEDS.get(script, []))
    outcomes = list(Trial(lab, database).run(script))

    if folder := request.config.getoption("--outcomes"):
        rows = ([it.verdict, it.statement.line, it.statement.sql, it.detail] for it in outcomes)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{script}.jsonl").write_text("".join(f"{json.dumps(it)}\n" for it in rows))
    counts = Counter(it.verdict for it in outcomes)
    assert outcomes
    for verdict, limit in LIMITS[script].items():
        if counts[verdict] > limit:
            found = (it for it in outcomes if it.verdict == verdict)
            shown = [f"line {it.statement.line}: {it.statement.sql}\n  {it.detail}" for it in found]
            summary = f"{dict(counts)}, and at most {limit} may be {verdict}"
            pytest.fail("\n\n".join([summary, *shown[:50]]), pytrace=False)
