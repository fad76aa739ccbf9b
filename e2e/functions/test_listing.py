"""`SHOW FUNCTIONS` lists what can be called, and nothing that only plans use."""

import re

import pytest

from harness import QueryError
from released.answers import RECORD

# PostgreSQL has these as syntax, or from version 16 on.
NOT_IN_ITS_CATALOG = """current_catalog current_date current_time current_timestamp date_add
    date_subtract erf erfc"""
RELEASED_BUT_UNRECORDED = """array_replace_n contains_phrase element_at file_row_index get_field
    input_file_name list_replace_n map_extract rand today union_extract union_tag"""


@pytest.fixture
def postgres(lab):
    return lab.postgres()


def test_every_listed_name_is_postgres_or_released(lab, postgres):
    listed = dict(lab.serve(source=postgres).rows("SHOW FUNCTIONS"))
    known = {name for (name,) in postgres.rows("SELECT proname::text FROM pg_proc")}
    known.update(NOT_IN_ITS_CATALOG.split(), RELEASED_BUT_UNRECORDED.split())
    known.update(re.findall(r"(\w+)\(", RECORD.read_text()))
    assert set(listed) - known == set()
    kinds = [listed[it] for it in ("to_char", "jsonb_agg", "lag", "jsonb_each")]
    assert kinds == ["scalar", "aggregate", "window", "set-returning"]


def test_a_function_of_plans_cannot_be_called(lab, postgres):
    client = lab.serve(source=postgres)
    for call in ("typed(1, 'a')", "pg_catalog.from_key('a', 1)", "checked_sum(1) OVER ()"):
        with pytest.raises(QueryError, match=r"function \w+ does not exist \(SQLSTATE 42883"):
            client.rows(f"SELECT {call}")
