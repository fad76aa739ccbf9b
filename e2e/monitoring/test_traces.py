"""One query, followed through traces, logs, its source's log and the system tables."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import QueryError, free_port, wait_until
from harness.process import LOOPBACK
from monitoring.tools import Collector

TRACE, CLIENT_SPAN = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
TRACED = {"adbc.flight.sql.rpc.call_header.traceparent": f"00-{TRACE}-{CLIENT_SPAN}-01"}
PROMPT = {"OTEL_BSP_SCHEDULE_DELAY": "50", "OTEL_METRIC_EXPORT_INTERVAL": "200"}
SQL = "SELECT count(*) FROM orders JOIN people ON who = id WHERE name <> $1 AND n <> $2"
SECRETS = ["hunter2", 19_997]
ANSWER = 4000


@pytest.mark.parametrize("protocol", ["http/protobuf", "grpc"])
def test_one_trace_runs_from_the_client_through_both_workers(lab, manifest, shop, protocol):
    collector = lab.own(Collector(protocol))
    cluster = lab.cluster(manifest, env=collector.env | PROMPT)
    client = lab.connect(cluster.planner, TRACED, workers=2, pushdown="scan")
    assert client.value(SQL, SECRETS) == ANSWER

    def whole_trace():
        spans = [span for span in collector.spans if span.trace == TRACE]
        is_connected = {it.parent for it in spans} <= {it.id for it in spans} | {CLIENT_SPAN}
        rows = [
            it.attributes.get("db.response.returned_rows") for it in spans if "SELECT" in it.name
        ]
        return is_connected and sum(rows) == 19_999 + 2 and spans

    spans = wait_until(whole_trace, "a connected trace")
    assert len({span.process for span in spans}) == 3
    assert {"query", "bind", "plan", "queue", "execute", "stage"} <= {span.name for span in spans}
    [query] = [span for span in spans if span.parent == CLIENT_SPAN]
    reads = [span for span in spans if span.name == "SELECT shop"]
    assert len({span.process for span in reads}) == 2
    assert {span.attributes["db.system.name"] for span in reads} == {"postgresql"}
    assert all("orders" in span.attributes["db.query.text"] for span in reads)
    assert not [
        it
        for it in spans
        for secret in SECRETS
        if f"{secret}" in str(it.attributes.get("db.query.text"))
    ]
    assert f"/* tributary {query.attributes['tributary.query.id']} */" in shop.server.log()
    wanted = {"tributary_queries", "tributary_stages"}
    wait_until(lambda: wanted <= collector.metrics, "metrics by OTLP")


@pytest.mark.parametrize("protocol", ["http/protobuf", "grpc"])
def test_exports_can_be_compressed(lab, manifest, protocol):
    collector = lab.own(Collector(protocol, is_compressed=True))
    client = lab.connect(lab.planner(manifest, env=collector.env | PROMPT))
    assert client.value(SQL, SECRETS) == ANSWER
    wait_until(lambda: collector.spans and "tributary_queries" in collector.metrics, "both exports")


@pytest.mark.parametrize("collector", ["absent", "silent"])
def test_an_unreachable_collector_holds_no_query_up(lab, manifest, collector):
    port = free_port()
    if collector == "silent":
        lab.own(socket.create_server((LOOPBACK, port)))
    endpoint = {"OTEL_EXPORTER_OTLP_ENDPOINT": f"http://{LOOPBACK}:{port}", "NO_PROXY": LOOPBACK}
    # Longer than the test may take, and a queue that is full at once.
    stuck = {"OTEL_EXPORTER_OTLP_TIMEOUT": "900000", "OTEL_BSP_MAX_QUEUE_SIZE": "4"}
    client = lab.cluster(manifest, env=endpoint | stuck | PROMPT).client
    assert {client.value(SQL, SECRETS, workers=2) for _ in range(10)} == {ANSWER}


def test_logs_name_the_query_and_its_trace_and_hold_no_parameter(lab, manifest):
    planner = lab.planner(manifest, "--log-format=json", "--log=debug", "--slow-query=0s")
    client = lab.connect(planner, TRACED)
    assert client.value(SQL, SECRETS) == ANSWER
    with pytest.raises(QueryError, match="hunter2"):
        client.value("SELECT n FROM orders WHERE n = CAST($1::text AS int)", ["hunter2"])
    slow, *_ = [
        it for it in map(json.loads, planner.log().splitlines()) if it["target"] == "slow_query"
    ]
    assert (slow["trace_id"], slow["sql"]) == (TRACE, SQL)
    assert slow["slowest_engine"] in ("shop", "crm")
    assert client.value("SELECT id FROM system.queries WHERE sql = $1", [SQL]) == slow["query_id"]
    assert "hunter2" not in planner.log()


def test_a_stuck_query_shows_what_it_waits_for_and_is_cancelled_by_id(lab, manifest, shop):
    planner = lab.planner(manifest)
    client, watcher = lab.connect(planner), lab.connect(planner)
    with ThreadPoolExecutor() as pool, shop.locked("orders"):
        stuck = pool.submit(client.rows, "SELECT max(n) FROM orders")
        wait_until(shop.blocked_sessions, "the statement")
        query = watcher.value("SELECT id FROM system.queries WHERE activity = 'reading shop'")
        assert watcher.value("SELECT busy_connections FROM system.engines WHERE name = 'shop'") == 1
        watcher.rows(f"CANCEL '{query}'")
        assert "cancelled" in str(stuck.exception())
