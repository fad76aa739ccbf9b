"""A cancel reaches the planner that runs the query, or says that it did not."""

import pytest

from harness import QueryError, tributary, wait_until
from harness.flight import RawClient, Refusal, field
from harness.process import LOOPBACK, free_port
from postgres_wire.raw import (
    CANCEL_REQUEST,
    VERSION,
    RawConnection,
    packet,
    query,
    strings,
    summary,
)

KEY = {"TRIBUTARY_CLUSTER_KEY": "k" * 32}
CANCELLED, NOT_CANCELLABLE = b"\x08\x01", b"\x08\x03"
SQL = "SELECT n FROM t"


@pytest.fixture(scope="module")
def source(module_lab):
    return module_lab.postgres("CREATE TABLE t(n int)", "INSERT INTO t VALUES (1)")


@pytest.fixture(scope="module")
def planners(module_lab, source, certify):
    """Two peers, one that knows none, and one that names a peer but has another key."""
    certify(module_lab.folder)
    tls = [f"--cluster-tls-{it}={module_lab.folder}/{it}.pem" for it in ("cert", "key", "ca")]
    manifest, ports = module_lab.manifest(db=source), [free_port(), free_port()]
    peers = [f"--peer={LOOPBACK}:{port}" for port in ports]

    def start(*flags, env=KEY):
        port = free_port()
        flags = [*flags, *tls, f"--postgres-listen={LOOPBACK}:{port}"]
        planner = module_lab.planner(manifest, *flags, env=env)
        planner.postgres_port = port
        return planner

    return [
        *(start(f"--peer-listen={LOOPBACK}:{port}", *peers) for port in ports),
        start(),
        start(*peers, env={"TRIBUTARY_CLUSTER_KEY": "x" * 32}),
    ]


@pytest.mark.parametrize("how", ["action", "statement"])
def test_over_flight_sql(lab, planners, source, how):
    runner, peer, loner = (lab.own(RawClient(it.url)) for it in planners[:3])
    with source.locked("t"):
        info = loner.info(SQL)
        reader = runner.open(info.endpoints[0].ticket.ticket)
        wait_until(source.blocked_sessions, "the statement to reach the source")
        [(running,)] = runner.rows(
            f"SELECT id FROM system.queries WHERE state = 'running' AND sql = '{SQL}'"
        )
        assert loner.act("CancelFlightInfo", field(1, info.serialize())) == [NOT_CANCELLABLE]
        for unable in planners[2:]:
            with pytest.raises(QueryError, match="nothing was cancelled"):
                lab.connect(unable).rows(f"CANCEL '{running}'")
        assert source.blocked_sessions()
        if how == "action":
            assert peer.act("CancelFlightInfo", field(1, info.serialize())) == [CANCELLED]
        else:
            peer.rows(f"CANCEL '{running}'")
        with pytest.raises(Refusal, match="(?i)cancelled"):
            list(reader)
    with pytest.raises(Refusal, match="on any planner"):
        peer.rows(f"CANCEL '{running}'")


def test_a_ticket_is_withdrawn_from_every_planner(lab, planners):
    first, second = (lab.own(RawClient(it.url)) for it in planners[:2])
    info = first.info(SQL)
    assert first.act("CancelFlightInfo", field(1, info.serialize())) == [CANCELLED]
    with pytest.raises(Refusal, match="cancelled"):
        second.fetch(info.endpoints[0].ticket.ticket)


def test_over_postgres_protocol(lab, planners, source):
    client, peer = (lab.own(RawConnection(it.postgres_port)) for it in planners[:2])
    key = dict(client.ask(packet(VERSION, strings("user", "ann", ""))))["K"]
    with source.locked("t"):
        client.send(query(SQL))
        wait_until(source.blocked_sessions, "the statement to reach the source")
        peer.send(packet(CANCEL_REQUEST, key))
        assert "[57014]" in summary(client.ask())


def test_peers_need_a_cluster_key(lab, source):
    said = tributary("planner", "-f", lab.manifest(db=source), "--peer=a:1", status=1).stderr
    assert "need TRIBUTARY_CLUSTER_KEY" in said
