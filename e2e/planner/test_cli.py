"""The command line."""

import json
import re
import subprocess
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet
import pytest

from harness import Process, binary, free_port, tributary
from harness.postgres_port import psql
from harness.product import environment


def output(sql, format, *flags):
    return tributary("query", "--format", format, *flags, sql).stdout


def test_a_query_needs_no_manifest(shop):
    sql = "SELECT id, item FROM shop.orders WHERE id > 1 ORDER BY id"
    assert output(sql, "table", "--source", f"shop={shop.path}").splitlines() == [
        "+----+--------+",
        "| id | item   |",
        "+----+--------+",
        "| 2  | paddle |",
        "| 3  | NULL   |",
        "+----+--------+",
    ]


def test_json_is_exact():
    sql = "SELECT 12345678901234567890.123456789 a, NULL a, 'NaN'::double a_2, [1] b, 0.1::real c"
    assert json.loads(output(sql, "json"), parse_float=Decimal) == [
        {
            "a": Decimal("12345678901234567890.123456789"),
            "a_3": None,
            "a_2": "NaN",
            "b": [1],
            "c": Decimal("0.1"),
        }
    ]
    assert output("SELECT 1 WHERE false", "json") == "[]\n"
    assert len(json.loads(output("SELECT * FROM range(20000)", "json"))) == 20000


@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_extreme_times_are_printed(format):
    def of(count, bits, kind):
        return f"arrow_cast(arrow_cast({count}, 'Int{bits}'), '{kind}')"

    far = of(9089348860800000000, 64, "Timestamp(Microsecond, None)")
    values = {
        far: "+290000-01-01T00:00:00",
        f"[named_struct('at', {of(2**31 - 1, 32, 'Date32')})]": "+5881580-07-11",
        of(86_400_000_000, 64, "Time64(Microsecond)"): "24:00:00",
        of(2**63 - 1, 64, "Duration(Second)"): "PT9223372036854775807S",
    }
    printed = output("SELECT " + ", ".join(f"{it} c{n}" for n, it in enumerate(values)), format)
    assert [text for text in values.values() if text not in printed] == []


def test_json_takes_a_map_with_any_keys():
    sql = """SELECT map([4, 5], ['d', NULL]) a, map([DATE '2025-01-05'], [map([true], [1.5])]) b,
             map([['x"']], [1]) c, map(['k'], [1]) d"""
    assert json.loads(output(sql, "json")) == [
        {
            "a": {"4": "d", "5": None},
            "b": {"2025-01-05": {"true": 1.5}},
            "c": {'["x\\""]': 1},
            "d": {"k": 1},
        }
    ]


def test_csv_keeps_text_as_text():
    sql = """SELECT '=1+1' a, -1 b, '' c, NULL d, 'x,"y"' e"""
    assert output(sql, "csv") == 'a,b,c,d,e\n\'=1+1,-1,"",,"x,""y"""\n'
    assert output(sql, "csv", "--raw-csv").splitlines()[1].startswith("=1+1,")
    assert output("SELECT 1 a WHERE false", "csv") == "a\n"


def test_parquet_of_several_row_groups():
    command = [binary(), "query", "--format", "parquet", "SELECT value FROM range(1100000)"]
    data = subprocess.run(command, check=True, capture_output=True, env=environment()).stdout
    assert pyarrow.parquet.read_table(pa.BufferReader(data)).num_rows == 1_100_000


def test_parquet_refuses_a_type_that_it_lacks():
    sql = "SELECT [arrow_cast(''::bytea, 'FixedSizeBinary(0)')] AS nothing"
    result = tributary("query", "--format", "parquet", sql, status=1)
    assert 'cannot hold column "nothing"' in result.stderr


def test_a_script_stops_at_its_first_error(manifest):
    script = "-- é;\nSET schema = shop; SELECT ';' AS a, current_schema() AS b;\nSELECT x; SELECT 2"
    variables = {"TRIBUTARY_FILE": str(manifest), "TRIBUTARY_FORMAT": "csv"}
    result = tributary("query", stdin=script, env=variables, status=1)
    assert result.stdout == "a,b\n;,shop\n"
    assert result.stderr == "error: column x does not exist (SQLSTATE 42703, at line 1, column 8)\n"


def test_a_reader_may_stop_early():
    command = [binary(), "query", "--format", "csv", "SELECT * FROM range(1000000000000)"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment()) as query:
        assert query.stdout.readline() == b"value\n"
        query.stdout.close()
        assert query.wait() == 0


def test_a_query_on_a_server(lab, manifest, users):
    planner = lab.planner(manifest, "--users", users)
    flags = ["--server", planner.url, "--user", "bob", "--set", "timeout=1m", "--format", "csv"]
    script = "SET pushdown = off; SHOW pushdown; SHOW timeout; SELECT id FROM orders WHERE id < 0"
    result = tributary("query", *flags, script, env={"TRIBUTARY_PASSWORD": "bob-secret"})
    assert result.stdout == "name,value\npushdown,off\nname,value\ntimeout,1m\nid\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("planner", "-f PATH"),
        ("planner --set pushdown=maybe", "auto, always, scan or off"),
        ("planner --worker nowhere", "HOST:PORT"),
        ("planner --memory-limit lots", "--memory-limit"),
        ("planner --oidc-issuer http://example.invalid --oidc-audience a", "must use https"),
        # With no manifest either, so that nothing listens even if the refusal is missing.
        ("planner --listen 0.0.0.0:0", "--users FILE"),
        ("worker --listen 0.0.0.0:0", "TRIBUTARY_CLUSTER_KEY"),
        ("query --server grpc://ann:hunter2@127.0.0.1:{port} SELECT", "cannot connect"),
        ("query --source db=postgres://ann:hunter2@127.0.0.1:{port}/db DESCRIBE\tdb.t", "is down"),
    ],
)
def test_a_mistake_is_explained(arguments, message):
    result = tributary(*arguments.format(port=free_port()).split(" "), status=None)
    assert result.returncode != 0 and result.stdout == ""
    assert message in result.stderr and "hunter2" not in result.stderr


def test_discover_writes_what_check_accepts(shop, tmp_path):
    path = tmp_path / "found.yaml"
    path.write_text(tributary("discover", f"shop={shop.path}").stdout)
    assert "shop.orders: 4 columns" in tributary("check", "-f", path).stdout
    path.write_text(path.read_text().replace("data.sqlite", "missing.sqlite"))
    assert "FAILED" in tributary("check", "-f", path, status=1).stdout


def test_the_demo_runs_anywhere_and_leaves_nothing(tmp_path):
    result = tributary("demo", cwd=tmp_path, env={"TMPDIR": str(tmp_path)})
    assert "revenue" in result.stdout and "Kenya" in result.stdout
    assert list(tmp_path.iterdir()) == []


def test_the_demo_prints_a_psql_line_that_works(lab):
    command = [binary(), "demo", "--serve", "--listen", f"127.0.0.1:{free_port()}"]
    demo = lab.own(Process("demo", command, env=environment()))
    line = demo.wait_for(lambda: re.search(r"(?m)^ +psql (\S+)\n", demo.log()), "the psql line")
    assert psql(line[1], "-Atc", "SELECT count(*) > 0 FROM lake.orders").stdout == "t\n"
