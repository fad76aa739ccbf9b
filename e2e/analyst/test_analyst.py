"""Each query gives, over two databases, what it gives on one PostgreSQL that holds all the tables.

The queries were written without regard to what Tributary supports. Do not edit one to make it pass.
"""

import pytest

from analyst import QUERIES, SCHEMAS, TRIM_NUMERICS, generate
from harness import QueryError, data_source, query_engine
from harness.contract import disagreement, printed

PLANS = [{}, {"pushdown": "off"}, {"workers": 2}]
# The queries that may be refused, each with words that its refusal must have.
REFUSED = {"as_of.merge_periods": "infinite date"}


@pytest.fixture(scope="module")
def reference(module_lab):
    whole = module_lab.postgres(*generate(*SCHEMAS), TRIM_NUMERICS)
    connection = module_lab.own(whole.connect())
    connection.execute("SET timezone = 'UTC'")
    return connection


@pytest.fixture(scope="module")
def client(module_lab):
    documents = []
    for database, schemas in SCHEMAS.items():
        engine = database.replace("_", "-")
        source = module_lab.postgres(*generate(database))
        documents.append(query_engine(engine, source))
        documents += [data_source(it, {"name": engine, "schema": it}) for it in schemas]
    return module_lab.cluster(module_lab.manifest(*documents), workers=2).client


@pytest.mark.parametrize("name", QUERIES)
def test_query(reference, client, name):
    answer = printed(reference, QUERIES[name])
    assert answer.rows, "a query without rows shows little"
    for plan in PLANS:
        try:
            table = client.table(QUERIES[name], **plan)
        except QueryError as error:
            if name not in REFUSED or REFUSED[name] not in str(error):
                pytest.fail(f"refused under {plan}: {error}", pytrace=False)
            continue
        if found := disagreement(table, answer, ordered=True):
            pytest.fail(f"different under {plan}: {found}", pytrace=False)
        assert name not in REFUSED, "it is answered now, so take it off the list"
