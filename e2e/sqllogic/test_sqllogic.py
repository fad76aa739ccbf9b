"""No query may be refused, and each must give PostgreSQL's rows."""

import re

import pytest

from harness import QueryError, difference
from sqllogic.scripts import read_script

pytestmark = [pytest.mark.slow, pytest.mark.timeout(3600)]


def fault(client, connection, query, pushdown):
    expected = connection.execute(query).fetchall()
    try:
        rows = client.rows(query, pushdown=pushdown)
    except QueryError as error:
        return str(error)
    # Rows may tie, so only the sort keys have an order.
    order = re.search(r"ORDER BY ([\d,]+)$", query)
    keys = [int(position) - 1 for position in order[1].split(",")] if order else []
    ours, theirs = ([[row[at] for at in keys] for row in side] for side in (rows, expected))
    return difference(rows, expected) or difference(ours, theirs, ordered=True)


@pytest.mark.parametrize("pushdown", ["off", "auto"])
@pytest.mark.parametrize("name", ["select1", "select2", "select3"])
def test_script(lab, name, pushdown):
    script = read_script(name)
    database = lab.postgres(*script.setup)
    client, connection = lab.serve(test=database), lab.own(database.connect())
    found = ((query, fault(client, connection, query, pushdown)) for query in script.queries)
    faults = [f"{query}\n  {it}" for query, it in found if it]
    assert len(script.queries) > 500
    if faults:
        summary = f"{len(faults)} of {len(script.queries)} queries failed"
        pytest.fail("\n\n".join([summary, *faults[:20]]), pytrace=False)
