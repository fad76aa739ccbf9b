"""Who gets in through PostgreSQL's port, and by which method."""

import re
import shutil
import struct
import time

import psycopg
import pytest

from harness import free_port, resource, tributary, wait_until
from harness.oidc import Provider
from harness.postgres_port import PostgresPort, certify, users_file
from postgres_wire.raw import RawConnection, message, strings, summary

CLEARTEXT = struct.pack("!i", 3)
SASL = struct.pack("!i", 10)


def user_of(connection):
    return connection.execute("SELECT current_user").fetchone()[0]


def is_let_in(port, *user, **parameters):
    try:
        return bool(user_of(port.connect(*user, **parameters)))
    except psycopg.OperationalError:
        return False


def methods(lab, port):
    """What is offered to two users and to a stranger."""
    asked = [RawConnection.asking(port, name) for name in ("alice", "bob", "eve")]
    return {lab.own(raw) and body for raw, (_, body) in asked}


def test_scram_with_and_without_channel_binding(lab, port):
    assert methods(lab, port) == {SASL + strings("SCRAM-SHA-256-PLUS", "SCRAM-SHA-256", "")}
    for binding in ("require", "disable"):
        assert (
            user_of(port.connect(require_auth="scram-sha-256", channel_binding=binding)) == "alice"
        )
    assert "secret" not in port.planner.log()


@pytest.mark.parametrize("planner", ["port", "password_port"])
@pytest.mark.parametrize(
    ("parameters", "error"),
    [
        ({"password": ""}, "no password supplied"),
        ({"user": "bob", "password": "alice-secret"}, "FATAL:  the user name or password is wrong"),
        ({"user": "eve", "password": "alice-secret"}, "FATAL:  the user name or password is wrong"),
        ({"sslmode": "disable"}, "accepts only TLS"),
        ({"dbname": "postgres"}, 'database "postgres" does not exist'),
        ({"dbname": "postgres", "password": "guess"}, "password is wrong"),
        ({"replication": "database"}, "replication is not supported"),
    ],
)
def test_every_stranger_is_refused(request, planner, parameters, error):
    with pytest.raises(psycopg.OperationalError, match=error):
        request.getfixturevalue(planner).connect(**parameters)


def test_a_wrong_password_has_its_sqlstate_and_is_audited(lab, password_port):
    raw, _ = RawConnection.asking(password_port, "bob")
    assert summary(lab.own(raw).ask(message("p", strings("guess")))) == "[28P01]."
    assert re.search(r'login failed.*user="bob"', password_port.planner.log())


def test_a_strangers_salt_looks_like_a_users(lab, port, manifest):
    def salt(port, name):
        raw, _ = RawConnection.asking(port, name)
        first = b"n,,n=,r=nonce"
        raw.send(message("p", strings("SCRAM-SHA-256") + struct.pack("!i", len(first)) + first))
        return lab.own(raw).receive()[1].split(b",", 1)[1]

    names, other = ("alice", "eve", "mallory"), PostgresPort(lab, manifest)
    salts = [salt(port, name) for name in names]
    assert salts == [salt(other, name) for name in names]
    assert len(set(salts)) == 3 and len(set(map(len, salts))) == 1


def test_users_without_verifiers_send_passwords_only_where_that_is_safe(lab, manifest, old_users):
    mixed = shutil.copy(old_users, lab.folder)
    tributary("user", "add", "bob", "--users", mixed, stdin="bob-secret")
    for tls, flags in [(True, []), (False, ["--insecure"])]:
        port = PostgresPort(lab, manifest, *flags, users=mixed, tls=tls, host="0.0.0.0")
        assert methods(lab, port) == {CLEARTEXT}
        assert is_let_in(port, "alice") and is_let_in(port, "bob")
    port = PostgresPort(lab, manifest, users=mixed, tls=False, host="0.0.0.0")
    assert methods(lab, port) == {SASL + strings("SCRAM-SHA-256", "")}
    assert is_let_in(port, "bob") and not is_let_in(port, "alice")


def test_beyond_loopback_the_port_needs_users_and_tokens_need_tls(manifest):
    planner = ["planner", "-f", manifest, "--postgres-listen", f"0.0.0.0:{free_port()}"]
    assert "needs --users" in tributary(*planner, status=1).stderr
    issuer = ["--oidc-issuer", "http://127.0.0.1:1", "--oidc-audience", "tributary"]
    assert "only with --tls-cert" in tributary(*planner, *issuer, status=1).stderr


def test_guessing_is_cut_off_without_locking_out_others(lab, manifest):
    port = PostgresPort(lab, manifest)
    assert not any(is_let_in(port, "bob", password="guess") for _ in range(10))
    with pytest.raises(psycopg.OperationalError, match="too many failed logins"):
        port.connect("bob")
    assert is_let_in(port, "alice")


def test_an_open_connection_follows_the_users_file(lab, database):
    users = shutil.copy(users_file(), lab.folder)
    policy = resource("AccessPolicy", "p", {"groups": ["analysts"], "grants": [{"schema": "shop"}]})
    port = PostgresPort(lab, lab.manifest(policy, shop=database), users=users)
    alice, bob = port.connect(), port.connect("bob")
    lookup = "SELECT item FROM orders WHERE id = %s"
    assert alice.execute(lookup, [1], prepare=True).fetchall() == [("canoe",)]

    with open(users, "r+") as file:
        text = file.read().replace("analysts", "visitors")
        file.seek(0)
        file.write(text)
    tributary("user", "add", "bob", "--users", users, stdin="another")
    wait_until(lambda: not is_let_in(port, "bob"), "the file to be read again")
    with pytest.raises(psycopg.errors.UndefinedTable):
        alice.execute(lookup, [1], prepare=True)
    with pytest.raises(psycopg.errors.InvalidAuthorizationSpecification, match="log in again"):
        user_of(bob)


def test_a_password_is_normalized_as_libpq_does(lab, manifest):
    users, password = lab.folder / "users.yaml", "new:päss\u00a0word"
    tributary("user", "add", "zoë", "--users", users, stdin=password)
    assert is_let_in(PostgresPort(lab, manifest, users=users), "zoë", password=password)


def test_an_oidc_token_as_the_password(lab, manifest):
    provider, number = lab.own(Provider(lab.folder)), free_port()
    flags = ["--postgres-listen", f"127.0.0.1:{number}", *certify(lab.folder), *provider.flags]
    lab.planner(manifest, *flags)

    def connect(token):
        url = f"postgresql://anyone@127.0.0.1:{number}/tributary?sslmode=require"
        return lab.own(psycopg.connect(url, password=token, autocommit=True))

    assert user_of(connect(provider.token())) == "carol"
    for token, error in provider.bad_tokens():
        with pytest.raises(psycopg.OperationalError, match=error):
            connect(token)
    expiry = int(time.time()) + 4
    brief = connect(provider.token(exp=expiry))
    time.sleep(max(0, expiry - time.time()))
    with pytest.raises(psycopg.OperationalError, match="has expired"):
        user_of(brief)

    both = PostgresPort(lab, manifest, *provider.flags)
    assert methods(lab, both) == {CLEARTEXT}
    assert user_of(both.connect("alice", password=provider.token())) == "carol"
    assert user_of(both.connect("alice")) == "alice"
