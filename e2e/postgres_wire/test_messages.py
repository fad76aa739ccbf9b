"""Extended queries message by message, and messages that are malformed or too large."""

import random
import struct

import pytest

from postgres_wire.raw import (
    GSS_REQUEST,
    SYNC,
    TLS_REQUEST,
    VERSION,
    RawConnection,
    bind,
    execute,
    message,
    packet,
    parse,
    query,
    strings,
    summary,
)

THREE = "SELECT id FROM orders ORDER BY id"

# PostgreSQL is the judge of each of these.
EXCHANGES = {
    "a suspended portal": [parse(THREE) + bind() + execute(2) + execute(1) + execute(5) + SYNC],
    "a portal ends with its transaction": [
        parse(THREE) + bind(portal="p") + execute(1, "p") + SYNC,
        execute(1, "p") + SYNC,
        query("BEGIN"),
        bind(portal="p") + execute(1, "p") + SYNC,
        parse(THREE) + bind(portal="p") + execute(1, "p") + SYNC,
    ],
    "two portals at once": [
        query("BEGIN"),
        parse(THREE, name="s") + bind(portal="a", statement="s") + SYNC,
        bind(portal="b", statement="s") + execute(1, "a") + execute(2, "b") + SYNC,
        query("FETCH 1 FROM a"),
        execute(0, "a") + message("C", b"Pb\0") + execute(0, "b") + SYNC,
    ],
    "an error skips to the next Sync": [
        parse("SELECT nothing") + bind() + execute() + query("SELECT 1") + SYNC,
        parse("SELECT 1") + bind() + execute() + SYNC,
    ],
    "describing": [
        parse(sql) + message("D", b"S\0") + bind() + message("D", b"P\0") + execute() + SYNC
        for sql in ["", "BEGIN", "SHOW timezone", f"DECLARE c CURSOR FOR {THREE}", "FETCH 2 c"]
    ],
    "a FETCH in pieces": [
        query(f"BEGIN; DECLARE c CURSOR FOR {THREE}"),
        parse("FETCH ALL c") + bind() + execute(2) + execute(2) + SYNC,
    ],
    "a cursor with a parameter": [
        query("BEGIN"),
        parse("DECLARE c CURSOR FOR SELECT id FROM orders WHERE id > $1")
        + bind(b"1")
        + execute()
        + SYNC,
        query("FETCH ALL c"),
    ],
    "names": [
        parse("SELECT 1", name="s") * 2 + SYNC,
        bind(statement="nothing") + SYNC,
        message("C", b"Snothing\0") + message("D", b"Pnothing\0") + SYNC,
        parse("SELECT 1; SELECT 2") + SYNC,
    ],
    "parameters": [
        parse("SELECT $1::int") + bind() + SYNC,
        bind(b"1", b"2") + SYNC,
        bind(b"one") + SYNC,
        bind(b"3000000000") + SYNC,
        bind(b"\xff") + SYNC,
        bind(b"\0\0\0\0\0", form=1) + SYNC,
        parse("SELECT $1::text") + bind(b"a\0b") + SYNC,
    ],
    "malformed bodies": [
        message("Q", b"SELECT 1"),
        message("Q", b"SELECT 1\0more"),
        message("Q", b"SELECT '\xff'\0"),
        message("P", b"\0SELECT 1\0\xff\xff") + SYNC,
        parse("SELECT $1::int") + message("B", b"\0\0\0\0\0\1\x7f\xff\xff\xff") + SYNC,
        message("D", b"X\0") + SYNC,
        message("E") + SYNC,
        message("d", b"stray") + message("c") + query("SELECT 1"),
    ],
}


@pytest.fixture
def raw(lab, password_port):
    return lab.own(RawConnection.logged_in(password_port))


@pytest.fixture(scope="module", autouse=True)
def nothing_panics(password_port):
    yield
    assert "panicked" not in password_port.planner.log()


@pytest.mark.parametrize("name", EXCHANGES)
def test_the_answers_are_those_of_postgres(lab, raw, database, name):
    theirs = lab.own(RawConnection(database.server.port))
    theirs.ask(packet(VERSION, strings("user", "postgres", "database", database.name, "")))
    for exchange in EXCHANGES[name]:
        assert summary(raw.ask(exchange)) == summary(theirs.ask(exchange)), exchange


@pytest.mark.parametrize(
    "data",
    [
        b"Q" + struct.pack("!i", 2**31 - 1),
        b"P" + struct.pack("!i", 17 << 20) + b"x" * 100_000,
        b"Q" + struct.pack("!i", -1),
        b"S" + struct.pack("!i", 3),
        message("?"),
        message("p", b"again\0"),
    ],
    ids=range(6),
)
def test_a_broken_frame_ends_only_its_connection(raw, password_port, data):
    assert summary(raw.ask(data)) == "[08P01]."
    assert password_port.client().value("SELECT 1") == 1


def test_a_statement_past_a_limit_leaves_the_connection_open(raw):
    assert summary(raw.ask(query("SELECT 1" + " " * (3 << 20)))) == "[54000]Z"
    assert summary(raw.ask(parse("SELECT $1"), bind(b"x" * (9 << 20)), SYNC)) == "1[54000]Z"
    names = (parse("BEGIN", name=f"{number}{'x' * (8 << 20)}") for number in range(8))
    assert summary(raw.ask(*names, SYNC)) == "1" * 7 + "[54000]Z"
    assert summary(raw.ask(query("SELECT 1"))) == "TDCZ"


@pytest.mark.parametrize(
    ("data", "answer"),
    [
        (struct.pack("!i", 2**31 - 1), "[08P01]."),
        (struct.pack("!i", 4), "[08P01]."),
        (b"GET / HTTP/1.1\r\n\r\n", "[08P01]."),
        (packet(2 << 16, strings("user", "alice", "")), "[0A000]."),
        (packet(VERSION, b"user\0alice"), "[08P01]."),
        (packet(VERSION, strings("user", "alice", "")), "[28000]."),
    ],
)
def test_a_bad_startup_is_refused(lab, password_port, data, answer):
    assert summary(lab.own(RawConnection(password_port.port)).ask(data)) == answer


def test_no_query_runs_before_the_login(lab, password_port):
    for data in [query("SELECT 1"), b"p" + struct.pack("!i", 1 << 20)]:
        raw, _ = RawConnection.asking(password_port, "alice")
        assert summary(lab.own(raw).ask(data)) == "[08P01]."


def test_text_that_is_sent_before_tls_is_not_read_after_it(lab, password_port):
    raw = lab.own(RawConnection(password_port.port))
    raw.send(packet(TLS_REQUEST) + packet(VERSION, strings("user", "alice", "")))
    assert raw.read(1) == b"S"
    with pytest.raises(OSError):
        raw.start_tls(password_port)


def test_other_ways_to_begin(lab, password_port):
    raw = lab.own(RawConnection(password_port.port))
    raw.send(packet(GSS_REQUEST))
    assert raw.read(1) == b"N"
    direct = lab.own(RawConnection(password_port.port))
    direct.start_tls(password_port)
    direct.send(packet(VERSION + 2, strings("user", "alice", "_pq_.new", "1", "")))
    assert direct.receive() == ("v", struct.pack("!ii", VERSION, 1) + b"_pq_.new\0")
    assert direct.receive()[0] == "R"


def test_damaged_messages_and_values_get_an_answer(raw, ours):
    """One byte is changed or cut off, in a body or in a binary value of each type."""
    choose = random.Random(0)

    def damaged(data):
        at = choose.randrange(len(data))
        return (
            data[:at]
            + bytes([choose.choice([0, 1, 127, 128, 255])])
            + data[at + 1 :] * (at % 4 > 0)
        )

    row = ours.pgconn.exec_params(b"SELECT * FROM typed WHERE id = 1", [], result_format=1)
    for at in range(row.nfields):
        raw.ask(parse("SELECT 1", row.ftype(at)), SYNC)
        for _ in range(25):
            assert summary(raw.ask(bind(damaged(row.get_value(0, at)), form=1), SYNC)).endswith("Z")
    for whole in [parse("SELECT $1", 23), bind(b"12"), execute(1), message("D", b"S\0")] * 25:
        assert summary(raw.ask(message(chr(whole[0]), damaged(whole[5:])), SYNC)).endswith("Z")
