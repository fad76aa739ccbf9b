"""Files on Azure and on Google Cloud Storage."""

import base64
import gzip
import json

import pyarrow as pa
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from harness import free_port, tributary
from harness.clouds import Azurite, FakeGcs, MockCloud
from harness.files import files_source, parquet

ROWS = 50_000
FILES = {
    "data/events.parquet": parquet(pa.table({"id": range(ROWS)}), row_group_size=10_000),
    "data/sales/year=2025/a b.parquet": pa.table({"n": [1]}),
    "data/sales/year=2026/é+.parquet": pa.table({"n": [2]}),
    "data/notes.csv.gz": gzip.compress(b"n\n5\n7\n"),
    "data/long.csv": "n,note\n" + "".join(f"{n},some words\n" for n in range(ROWS)),
    "data/changing.parquet": pa.table({"n": [1]}),
    "data-other/unseen.csv": "n\n1\n",
}


def source(name, path, settings=None, **secrets):
    """Keyword arguments are the credentials, which go into a Secret."""
    kept = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": secrets}
    references = {key: {"secretKeyRef": {"name": name, "key": key}} for key in secrets}
    section = "gcs" if path.startswith("gs:") else "azure"
    return [kept, *files_source(name, path, **{section: {**(settings or {}), **references}})]


def check(lab, documents, env=None):
    result = tributary("check", "-f", lab.manifest(*documents), status=None, env=env)
    return result.stdout + result.stderr


def filled(lab, server):
    lab.own(server).create("lake")
    server.put("lake", FILES)
    return server


@pytest.fixture(scope="module")
def azurite(module_lab):
    return filled(module_lab, Azurite())


def account(azurite):
    return {"account": azurite.account, "endpoint": azurite.endpoint}


def assert_is_read(lab, server, documents):
    client = lab.cluster(lab.manifest(*documents), workers=1).client
    for workers in (0, 1):
        for sql, rows in {
            "SELECT count(*), sum(id) FROM events": [(ROWS, sum(range(ROWS)))],
            "SELECT * FROM sales ORDER BY n": [(1, 2025), (2, 2026)],
            "SELECT sum(n) FROM notes": [(12,)],
            "SELECT sum(n) FROM long": [(sum(range(ROWS)),)],
        }.items():
            assert client.rows(sql, workers=workers) == rows
    for n in range(2, 5):
        server.put("lake", {"data/changing.parquet": pa.table({"n": [n]})})
        assert client.rows(f"SELECT n FROM changing WHERE n = {n}") == [(n,)]


@pytest.mark.parametrize("field", ["accountKey", "sasToken"])
def test_azure_is_read(lab, azurite, field):
    value = azurite.key if field == "accountKey" else f"?{azurite.signature('rl')}\n"
    assert_is_read(
        lab, azurite, source("lake", "az://lake/data", account(azurite), **{field: value})
    )


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_google_cloud_storage_is_read(lab):
    server = filled(lab, FakeGcs())
    documents = source("lake", "gs://lake/data", {"endpoint": server.endpoint}, token="any")
    assert_is_read(lab, server, documents)


def test_a_url_on_the_command_line_takes_its_key_from_the_environment(azurite):
    env = {
        "AZURE_STORAGE_ACCOUNT_NAME": azurite.account,
        "AZURE_STORAGE_ENDPOINT": azurite.endpoint,
        "AZURE_STORAGE_ACCOUNT_KEY": azurite.key,
    }
    flags = ("--source", "lake=az://lake/data-other/", "--format", "csv")
    assert tributary("query", *flags, "SELECT n FROM unseen", env=env).stdout.split() == ["n", "1"]


@pytest.mark.parametrize(
    ("path", "secrets", "words"),
    [
        ("az://absent", {"accountKey": Azurite.key}, "ContainerNotFound"),
        ("az://lake/absent", {"accountKey": Azurite.key}, "nothing at az://lake/absent"),
        ("az://lake", {"accountKey": "hidden00"}, "AuthorizationFailure"),
        ("az://lake", {"accountKey": "hidden!"}, "accountKey is not in base64"),
        ("az://lake", {"accountKey": " "}, "accountKey is empty"),
        ("az://lake", {"sasToken": "sv=2019-12-12&sig=hidden"}, "AuthorizationFailure"),
        ("az://lake", {"sasToken": "hidden"}, "sasToken has no part sig"),
        ("az://lake", {"sasToken": "sig=hidden", "accountKey": "hidden00"}, "at most one of"),
        ("gs://lake", {"serviceAccountKey": '"hidden"'}, "is not the JSON key"),
        ("gs://lake", {"token": "hidden\nline"}, "a character that no token has"),
        ("gs://lake", {"token": "hidden"}, "is unavailable"),
    ],
)
def test_a_fault_is_named_and_no_secret_is(lab, azurite, path, secrets, words):
    closed = {"endpoint": f"http://127.0.0.1:{free_port()}"}
    settings = account(azurite) if path.startswith("az:") else closed
    said = check(lab, source("lake", path, settings, **secrets))
    assert words in said
    assert "hidden" not in said


@pytest.fixture
def mock(lab):
    return lab.own(MockCloud())


def pod(lab, mock):
    """The environment of a pod that has an identity in both clouds."""
    (token := lab.folder / "token").write_text("the-pods-token")
    azure = {"AZURE_CLIENT_ID": "app", "AZURE_TENANT_ID": "us", "AZURE_FEDERATED_TOKEN_FILE": token}
    identity = {**azure, "AZURE_STORAGE_ACCOUNT_NAME": "ours", "HOME": lab.folder}
    return mock.environment() | {name: str(value) for name, value in identity.items()}


@pytest.mark.parametrize("path", ["gs://lake", "az://lake"])
def test_an_identity_is_used_only_by_an_engine_that_opts_in(lab, mock, path):
    check(lab, files_source("lake", path), pod(lab, mock))
    assert (mock.token_requests, set(mock.authorizations)) == ([], {None})
    mock.authorizations.clear()
    check(lab, source("lake", path, {"workloadIdentity": True}), pod(lab, mock))
    assert set(mock.authorizations) == {f"Bearer {mock.token}"}
    assert ("the-pods-token" if path.startswith("az:") else "Metadata") in mock.token_requests[0]


def test_a_machine_in_azure_asks_its_metadata_service(lab, mock):
    settings = {"account": "ours", "workloadIdentity": True}
    check(lab, source("lake", "az://lake", settings), mock.environment())
    assert mock.token_requests[0].startswith("/identity/token")
    assert set(mock.authorizations) == {f"Bearer {mock.token}"}


def test_a_service_principal_trades_its_secret_for_a_token(lab, mock):
    settings = {"tenantId": "them", "clientId": "reader"}
    check(lab, source("lake", "az://lake", settings, clientSecret="words"), pod(lab, mock))
    [request] = mock.token_requests
    assert request.startswith("/them/") and "client_secret=words" in request
    assert set(mock.authorizations) == {f"Bearer {mock.token}"}


def test_a_service_account_signs_its_own_token(lab, mock):
    pem = rsa.generate_private_key(65537, 2048).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    key = {"private_key": pem.decode(), "private_key_id": "1", "client_email": "me@example.com"}
    check(lab, source("lake", "gs://lake", serviceAccountKey=json.dumps(key)), pod(lab, mock))
    claims = mock.authorizations[0].split(".")[1]
    assert json.loads(base64.urlsafe_b64decode(claims + "=="))["iss"] == "me@example.com"
    assert mock.token_requests == []
