"""Who gets in: passwords, tokens, OIDC and TLS."""

import contextlib
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

from harness import resource, tributary, wait_until
from harness.flight import RawClient, Refusal, basic, bearer, command, descriptor, field
from harness.oidc import Provider, encoded

KEY = {"TRIBUTARY_CLUSTER_KEY": "k" * 32}
ALICE, BOB = basic("alice", "alice-secret"), basic("bob", "bob-secret")


def token_of(client):
    client.rows("SELECT 1")
    return client.received["authorization"].removeprefix("Bearer ")


def is_let_in(client):
    try:
        return bool(client.rows("SELECT 1"))
    except Refusal:
        return False


@pytest.fixture(scope="module")
def planner(module_lab, manifest, users):
    return module_lab.planner(manifest, "--users", users, env=KEY)


@pytest.fixture(scope="module")
def alice(module_lab, planner):
    return module_lab.own(RawClient(planner.url, ALICE))


@pytest.fixture(scope="module")
def strangers(module_lab, manifest, users, alice):
    hasty = module_lab.planner(manifest, "--users", users, "--token-lifetime", "0s", env=KEY)
    expired = bearer(token_of(module_lab.own(RawClient(hasty.url, ALICE))))
    time.sleep(1.1)
    token = token_of(alice)
    return {
        "nobody": ({}, "are required"),
        "malformed": ({"authorization": "Basic !"}, "malformed"),
        "wrong password": (basic("bob", "alice-secret"), "wrong"),
        "unknown user": (basic("eve", "alice-secret"), "wrong"),
        "expired token": (expired, "expired"),
        "altered token": (bearer(token[:9] + "AB"[token[9] == "A"] + token[10:]), "not valid"),
    }


def catalog_call(client):
    return client.fetch(command("CommandGetDbSchemas"))


CALLS = {
    "GetFlightInfo": lambda client, _: client.info("SELECT 1"),
    "GetSchema": lambda client, _: client.flight.get_schema(descriptor("SELECT 1"), client.options),
    "DoGet": lambda client, alice: client.fetch(alice.ticket("SELECT 1")),
    "DoGet of metadata": lambda client, _: catalog_call(client),
    "DoPut": lambda client, alice: client.bind(alice.prepare("SELECT ?"), pa.table({"n": [1]})),
    "DoAction": lambda client, _: client.prepare("SELECT 1"),
    "ListActions": lambda client, _: client.flight.list_actions(client.options),
    "ListFlights": lambda client, _: list(client.flight.list_flights(options=client.options)),
}


@pytest.mark.parametrize("call", CALLS)
def test_every_call_refuses_every_stranger(lab, planner, alice, strangers, call):
    CALLS[call](alice, alice)
    for headers, message in strangers.values():
        with pytest.raises(Refusal, match=f"(?is)^(?=.*unauthenticated).*{message}"):
            CALLS[call](lab.own(RawClient(planner.url, headers)), alice)


def test_what_is_signed_serves_only_its_maker_and_only_unaltered(lab, planner, alice):
    bob = lab.own(RawClient(planner.url, BOB))
    info, handle = alice.info("SELECT 1"), alice.prepare("SELECT 1")
    ticket = info.endpoints[0].ticket.ticket
    for attempt in (
        lambda: bob.fetch(ticket),
        lambda: bob.info(handle),
        lambda: bob.bind(handle, pa.table({"n": [1]})),
        lambda: bob.act("CancelFlightInfo", field(1, info.serialize())),
        lambda: alice.fetch(ticket.replace(b"SELECT 1", b"SELECT 2")),
        lambda: alice.info(handle.replace(b"SELECT 1", b"SELECT 2")),
        lambda: alice.fetch(command("TicketStatementQuery", handle)),
    ):
        with pytest.raises(pa.flight.FlightUnauthorizedError, match="not valid"):
            attempt()
    assert alice.fetch(ticket) == [(1,)]
    assert bob.rows("SELECT sql FROM system.queries WHERE user_name <> 'bob'") == []


def test_a_driver_exchanges_its_password_for_a_token(lab, planner):
    client = lab.connect(planner, {"username": "bob", "password": "bob-secret"})
    assert client.value("SELECT current_user") == "bob"
    assert "secret" not in planner.log()


def test_guessing_is_cut_off_without_locking_out_others(lab, manifest, users):
    url = lab.planner(manifest, "--users", users).url
    guesser = lab.own(RawClient(url, basic("bob", "guess")))
    assert not any(is_let_in(guesser) for _ in range(10))
    guesser.headers = BOB
    with pytest.raises(Refusal, match="too many failed logins"):
        guesser.rows("SELECT 1")
    assert is_let_in(lab.own(RawClient(url, ALICE)))


def test_many_logins_at_once_are_not_taken_for_guessing(lab, manifest, users):
    url = lab.planner(manifest, "--users", users).url
    clients = [lab.own(RawClient(url, BOB)) for _ in range(24)]
    with ThreadPoolExecutor(len(clients)) as pool:
        assert all(pool.map(is_let_in, clients))


def test_a_new_password_takes_effect_and_revokes_tokens(lab, manifest, users):
    path = shutil.copy(users, lab.folder)
    url = lab.planner(manifest, "--users", path).url
    old = lab.own(RawClient(url, ALICE))
    with_token = lab.own(RawClient(url, bearer(token_of(old))))
    assert is_let_in(with_token)
    tributary("user", "add", "alice", "--users", path, stdin="new:päss")
    wait_until(lambda: not is_let_in(with_token), "the file to be read again")
    assert not is_let_in(old)
    assert is_let_in(lab.own(RawClient(url, basic("alice", "new:päss"))))
    tributary("user", "remove", "bob", "--users", path)
    assert tributary("user", "list", "--users", path).stdout == "alice\tanalysts\n"


def test_a_file_of_plain_passwords_is_refused_without_quoting_it(manifest, tmp_path):
    (tmp_path / "users").write_text("alice:hunter2\n")
    stderr = tributary("planner", "-f", manifest, "--users", tmp_path / "users", status=1).stderr
    assert "tributary user add" in stderr and "hunter2" not in stderr


def test_tls_and_a_renewed_certificate(lab, manifest, certify):
    planner = lab.planner(manifest, *certify(lab.folder))
    url = f"grpc+tls://{planner.address}"

    def query(*flags):
        return tributary("query", *flags, "SELECT 1", status=None)

    assert query("--server", url, "--tls-ca", lab.folder / "ca.pem").returncode == 0
    assert "UnknownIssuer" in query("--server", url).stderr
    assert query("--server", planner.url).returncode == 1
    certify(lab.folder)
    trusting = ("--server", url, "--tls-ca", lab.folder / "ca.pem")
    wait_until(lambda: query(*trusting).returncode == 0, "the new certificate")


def test_oidc(lab, shop):
    provider = lab.own(Provider(lab.folder))
    policy = resource("AccessPolicy", "p", {"groups": ["staff"], "grants": [{"schema": "shop"}]})
    client = lab.own(RawClient(with_issuer(lab, lab.manifest(policy, shop=shop), provider)))

    good = provider.token(groups=["staff"])
    client.headers = bearer(good)
    assert client.rows("SELECT current_user, count(*) FROM orders") == [("carol", 3)]
    claims, signature = good.split(".")[1:]
    for token, message in [(provider.token(), "orders does not exist"), *provider.bad_tokens()]:
        client.headers = bearer(token)
        with pytest.raises(Refusal, match=message):
            client.rows("SELECT count(*) FROM orders")

    padded = provider.token({"typ": "JOSE"}, is_padded=True)
    client.headers = bearer(padded)
    assert "=." in padded and is_let_in(client)
    client.headers = bearer(f"{encoded({'alg': 'ES256'})}.{claims}.{signature}")
    assert not is_let_in(client)

    provider.rotate("ES256")
    client.headers = bearer(provider.token())
    wait_until(lambda: is_let_in(client), "the new key")
    client.headers = bearer(good)
    assert not is_let_in(client)


def with_issuer(lab, manifest, provider, *flags):
    return lab.planner(manifest, *provider.flags, *flags).url


def test_oidc_takes_only_a_verified_email_address_as_a_name(lab, manifest):
    provider = lab.own(Provider(lab.folder))
    url = with_issuer(lab, manifest, provider, "--oidc-user-claim", "email")
    for verified, expected in [(True, True), (False, False), ("false", False)]:
        token = provider.token(email="carol@example.com", email_verified=verified)
        assert is_let_in(lab.own(RawClient(url, bearer(token)))) == expected


def test_oidc_requires_claims(lab, manifest):
    provider = lab.own(Provider(lab.folder))
    wanted = ["hd=a.test", "hd=b.test", "org.active=true"]
    url = with_issuer(lab, manifest, provider, *(f"--oidc-require={it}" for it in wanted))
    for claims, expected in [
        ({"hd": "b.test", "org": {"active": True}}, True),
        ({"hd": ["x", "a.test"], "org.active": "true"}, True),
        ({"hd": "a.test.evil", "org": {"active": True}}, False),
        ({"hd": "a.test", "org": {"active": False}}, False),
        ({"hd": "a.test"}, False),
    ]:
        assert is_let_in(lab.own(RawClient(url, bearer(provider.token(**claims))))) == expected


def test_oidc_reads_nested_groups_and_reports_an_overage(lab, shop):
    provider, claim = lab.own(Provider(lab.folder)), "resource_access.sql.test.roles"
    policy = resource("AccessPolicy", "p", {"groups": ["staff"], "grants": [{"schema": "shop"}]})
    manifest = lab.manifest(policy, shop=shop)
    planner = lab.planner(manifest, *provider.flags, "--oidc-groups-claim", claim)
    token = provider.token(resource_access={"sql.test": {"roles": ["staff"]}})
    client = lab.own(RawClient(planner.url, bearer(token)))
    assert client.rows("SELECT count(*) FROM orders") == [(3,)]
    client.headers = bearer(provider.token(_claim_names={claim: "src1"}))
    assert is_let_in(client) and planner.log().count("group overage") == 1


def test_oidc_does_not_check_signatures_with_a_key_for_encryption(lab, manifest):
    provider = lab.own(Provider(lab.folder))
    provider.public["use"] = "enc"
    client = lab.own(RawClient(with_issuer(lab, manifest, provider), bearer(provider.token())))
    with pytest.raises(Refusal, match="not signed"):
        client.rows("SELECT 1")


def test_a_caller_who_hangs_up_does_not_keep_a_withdrawn_key_in_use(lab, manifest):
    provider = lab.own(Provider(lab.folder))
    old = lab.own(RawClient(with_issuer(lab, manifest, provider), bearer(provider.token())))
    assert is_let_in(old)
    provider.rotate("ES256")
    header = (b"authorization", f"Bearer {provider.token()}".encode())
    hasty = pa.flight.FlightCallOptions(timeout=0.2, headers=[header])

    def is_shut_out():
        provider.is_answering.clear()
        with contextlib.suppress(pa.flight.FlightError):
            old.flight.list_actions(hasty)
        provider.is_answering.set()
        return not is_let_in(old)

    wait_until(is_shut_out, "the old key to be dropped")
