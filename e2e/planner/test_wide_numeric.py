"""How `numeric` without a scale, and any other Decimal256, reaches a client."""

import io
import json
import subprocess
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet
import pytest

from harness import QueryError, binary, tributary
from harness.product import environment

FORMS = [
    ("exact", pa.decimal256(76, 20), Decimal("0.1")),
    ("decimal128", pa.decimal128(38, 20), Decimal("0.1")),
    ("float", pa.float64(), 0.1),
    ("text", pa.string(), "0.1"),
]


@pytest.fixture(scope="module")
def client(module_lab):
    source = module_lab.postgres(
        "CREATE TABLE t(id int, v numeric, d numeric(4,2))",
        "INSERT INTO t VALUES (1, 0.10, 2.5), (2, 1e25, NULL)",
    )
    return module_lab.serve(db=source)


@pytest.mark.parametrize(("form", "arrow_type", "value"), FORMS)
def test_the_setting_chooses_the_type(client, form, arrow_type, value):
    sql = "SELECT v, ARRAY[v, NULL] AS a, named_struct('v', v) AS s, d FROM t WHERE id = "
    for table in (
        client.table(sql + "1", wide_numeric=form),
        client.table(sql + "$1", [1], wide_numeric=form),
    ):
        nested = [pa.list_(arrow_type), pa.struct({"v": arrow_type})]
        assert table.schema.types == [arrow_type, *nested, pa.decimal128(4, 2)]
        assert table.to_pylist() == [{"v": value, "a": [value, None], "s": {"v": value}, "d": 2.5}]


@pytest.mark.parametrize(("form", "arrow_type", "value"), FORMS)
def test_a_prepared_statement_tells_that_type(client, form, arrow_type, value):
    with client.connection.cursor() as cursor:
        header = "adbc.flight.sql.rpc.call_header.x-tributary-wide_numeric"
        cursor.adbc_statement.set_options(**{header: form})
        assert cursor.adbc_execute_schema("SELECT v FROM t").types == [arrow_type]
        cursor.adbc_prepare("SELECT v + 1 FROM t WHERE id = $1")
        assert pa.schema(cursor.adbc_statement.execute_schema()).types == [arrow_type]


def test_a_value_that_does_not_fit_is_an_error(client):
    with pytest.raises(QueryError, match='column "v" is out of range.*wide_numeric'):
        client.rows("SELECT v FROM t", wide_numeric="decimal128")


def test_a_table_lists_the_type_of_its_result(client):
    assert ("v", "DECIMAL(76,20)", "YES") in client.rows("DESCRIBE t")


def test_a_parameter_keeps_its_places(client):
    sql = "SELECT v * $1, d / $1 FROM t WHERE v = $2"
    assert client.rows(sql, [Decimal("0.125"), Decimal("0.1")]) == [(Decimal("0.0125"), 20)]


@pytest.mark.parametrize(("form", "arrow_type", "value"), FORMS)
def test_the_setting_applies_to_parquet(form, arrow_type, value):
    flags = ["--format", "parquet", "--set", f"wide_numeric={form}"]
    command = [binary(), "query", *flags, "SELECT 0.1::float::numeric AS v"]
    written = subprocess.run(command, capture_output=True, check=True, env=environment()).stdout
    column = pyarrow.parquet.read_table(io.BytesIO(written)).column("v")
    assert (column.type, column.to_pylist()) == (arrow_type, [value])


def test_the_command_line_prints_no_trailing_zeros():
    sql = "SELECT 100::numeric a, 2.5::float::numeric b, ARRAY[0::float::numeric] c, 2.50 d"

    def printed(format):
        return tributary("query", "--format", format, sql).stdout

    assert printed("csv").splitlines()[1] == "100,2.5,[0],2.50"
    assert "| 100 | 2.5 | [0] | 2.50 |" in printed("table")
    numbers = json.loads(printed("json"), parse_float=str, parse_int=str)
    assert numbers == [{"a": "100", "b": "2.5", "c": ["0"], "d": "2.50"}]
