"""Flight SQL servers as sources. The conformance suite covers what is pushed to a Tributary."""

import itertools

import duckdb
import pyarrow as pa
import pyarrow.flight as flight
import pytest

from connectors.certificates import identity
from harness import QueryError, data_source, query_engine, resource, tributary, wait_until
from harness.sources.flight_sql import FlightSql

TYPED = """CREATE TABLE t AS SELECT 1 AS id, 2::smallint AS s, 1.50::numeric(9,2) AS m,
    0.1::real AS f, 'it''s \\ é' AS text, true AS b, '\\x00ff'::bytea AS raw,
    ARRAY[1, NULL] AS list, DATE '2030-01-02' AS d,
    TIMESTAMPTZ '2030-01-02 03:04:05.6+02' AS at"""


def test_values_and_literals_cross_unchanged(lab):
    far = lab.source("flightSql", TYPED)
    client = lab.serve(far=far, near=far.database)
    assert client.rows("SELECT * FROM far.t") == client.rows("SELECT * FROM near.t")
    for condition in [
        r"text = 'it''s \ é' AND text LIKE '%\\%' AND upper(left(text, 2)) = 'IT'",
        "m * 2 = 3 AND s + s = 4 AND f < 1 AND b",
        "d = '2030-01-02' AND at = '2030-01-02 01:04:05.6Z' AND extract(year FROM at) = 2030",
    ]:
        sql = f"SELECT id FROM far.t WHERE {condition}"
        assert client.rows(sql, pushdown="always") == [(1,)]
        [sent] = client.explain(sql, pushdown="always").statements("far")
        assert sent.startswith('SELECT t1."id" FROM'), sent


def test_a_dropped_query_stops_at_the_far_source(lab):
    far = lab.source("flightSql", "CREATE VIEW slow AS SELECT 1 AS n FROM pg_sleep(60)")
    with pytest.raises(QueryError):
        lab.serve(far=far).rows("SELECT * FROM slow", timeout="1s")
    wait_until(lambda: not far.database.busy_statements(), "the statement to end", timeout=10)


def test_a_server_that_was_down_comes_back(lab):
    far = lab.source("flightSql", "CREATE TABLE t AS SELECT 1 AS n")
    client = lab.serve(far=far)
    far.server.stop()
    with pytest.raises(QueryError, match='"far" is unavailable'):
        client.rows("SELECT n FROM t")
    far.server.start()
    assert client.value("SELECT n FROM t") == 1


def test_tls_and_a_password(lab):
    authority = identity("authority")
    own, users = identity("localhost", issuer=authority), lab.folder / "users"
    tributary("user", "add", "ana", "--users", users, stdin="right horse\n")
    far = lab.own(FlightSql("--users", users, "--tls-cert", own.certificate, "--tls-key", own.key))
    far.execute("CREATE TABLE t AS SELECT 1 AS n")

    def query(password, status, **more):
        url = f"grpc+tls://localhost:{far.server.port}"
        spec = far.spec(url=url, user="ana", password={"env": "PASSWORD"}, **more)
        manifest = lab.manifest(resource("QueryEngine", "far", spec), data_source("far", "far"))
        env = {"PASSWORD": password, "CA": authority.certificate.read_text()}
        arguments = ("-f", manifest, "--format", "csv", "SELECT n FROM far.t")
        return tributary("query", *arguments, env=env, status=status)

    assert query("right horse", 0, ca={"env": "CA"}).stdout.split() == ["n", "1"]
    assert "certificate" in query("right horse", 1).stderr
    refusal = query("wrong horse", 1, ca={"env": "CA"}).stderr
    assert "misconfigured" in refusal
    assert "horse" not in refusal


class OtherServer(flight.FlightServerBase):
    """DuckDB behind the least of Flight SQL. It ignores letter case, and answers in two parts."""

    def __init__(self):
        super().__init__("grpc://127.0.0.1:0")
        self.database = duckdb.connect()
        self.database.execute("CREATE TABLE t(n int, s varchar COLLATE NOCASE)")
        self.database.execute("INSERT INTO t VALUES (1, 'a'), (2, 'A'), (3, NULL)")
        self.parts, self.numbers = {}, itertools.count()

    def get_flight_info(self, context, descriptor):
        command = descriptor.command
        if b"CommandGetTables" in command:
            schema = self.run("FROM t").schema.serialize().to_pybytes()
            listed = {"db_schema_name": "main", "table_name": "t", "table_schema": schema}
            table = pa.Table.from_pylist([listed])
        elif b"CommandStatementQuery" in command:
            table = self.run(command[command.index(b"SELECT") :].decode())
        else:
            raise NotImplementedError
        parts = {str(next(self.numbers)): part for part in (table[:1], table[1:])}
        self.parts |= parts
        endpoints = [flight.FlightEndpoint(ticket, []) for ticket in parts]
        return flight.FlightInfo(table.schema, descriptor, endpoints, -1, -1)

    def do_get(self, context, ticket):
        return flight.RecordBatchStream(self.parts.pop(ticket.ticket.decode()))

    def run(self, sql):
        return self.database.cursor().execute(sql).to_arrow_table()

    def spec(self):
        return {"flightSql": {"url": f"grpc://127.0.0.1:{self.port}"}}


def test_an_unknown_server_only_compares_integers(lab):
    other = lab.enter_context(OtherServer())
    client = lab.serve(query_engine("other", other), data_source("other", "other"))
    sql = "SELECT n FROM t WHERE n < 3 AND s = 'A'"
    assert client.rows(sql, pushdown="always") == [(2,)]
    [sent] = client.explain(sql, pushdown="always").statements("other")
    assert sent.endswith('WHERE (t1."n" < 3)')
    assert client.value("SELECT count(DISTINCT s) FROM t", pushdown="always") == 2
    assert client.value("SELECT count(*) FROM t") == 3


def test_a_result_that_is_not_read_holds_no_other_up(lab):
    far = lab.source(
        "flightSql",
        "CREATE TABLE t AS SELECT n, repeat('x', 400) AS s FROM generate_series(1, 200000) n",
    )
    planner = lab.planner(lab.manifest(far=far))
    idle, busy = lab.connect(planner), lab.connect(planner, timeout="30s")
    with idle.stream("SELECT s FROM t") as unread:
        unread.read_next_batch()
        for _ in range(3):
            assert busy.value("SELECT sum(length(s)) FROM t", pushdown="off") == 400 * 200000
