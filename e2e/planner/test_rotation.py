"""The password and the cluster key in --secrets change while clients stay logged in."""

import pytest

from harness import tributary, wait_until
from harness.flight import RawClient, Refusal, basic
from monitoring.tools import sample


@pytest.fixture
def secrets(lab):
    folder = lab.folder / "secrets"
    folder.mkdir()

    def write(**files):
        for name, text in files.items():
            (folder / "new").write_text(text)
            (folder / "new").rename(folder / name)
        return folder

    write(password="old\n", clusterKey="o" * 32)
    return write


def is_let_in(client):
    """As a driver does, it goes on with the latest token that it was given."""
    try:
        client.rows("SELECT 1")
    except Refusal:
        return False
    client.headers = {
        "authorization": client.received.get("authorization", client.headers["authorization"])
    }
    return True


@pytest.mark.parametrize(
    ("name", "alternate", "old", "new"),
    [
        ("password", "alternatePassword", "old", "new"),
        ("clusterKey", "alternateClusterKey", "o" * 32, "n" * 32),
    ],
)
def test_a_busy_client_outlasts_a_rotation(lab, manifest, secrets, name, alternate, old, new):
    url = lab.planner(manifest, "--secrets", secrets(), "--first-user", "admin").url
    busy, idle = (lab.own(RawClient(url, basic("admin", "old"))) for _ in range(2))
    assert is_let_in(busy) and is_let_in(idle)

    secrets(**{alternate: old})
    secrets(**{name: new})

    def has_new_token():
        assert is_let_in(busy)
        probe.headers = busy.headers
        return is_let_in(probe)

    rotated = lab.folder / "rotated"
    rotated.mkdir()
    for file in ("password", "clusterKey"):
        (rotated / file).write_text((secrets() / file).read_text())
    other = lab.planner(manifest, "--secrets", rotated, "--first-user", "admin")
    probe = lab.own(RawClient(other.url))
    wait_until(has_new_token, "a token that a planner with only the new secret accepts")

    stale = dict(idle.headers)

    def is_revoked():
        return not is_let_in(lab.own(RawClient(url, stale)))

    (secrets() / alternate).unlink()
    wait_until(is_revoked, "the old secret to be refused")
    assert is_let_in(busy)


def test_a_worker_follows_the_key(lab, manifest, secrets):
    worker = lab.worker(manifest, "--secrets", secrets())
    planner = lab.planner(
        manifest, "--worker", worker.address, env={"TRIBUTARY_CLUSTER_KEY": "n" * 32}
    )
    client = lab.connect(planner, workers=1, pushdown="scan")
    secrets(clusterKey="n" * 32)

    def stages():
        assert client.value("SELECT count(DISTINCT id) FROM orders") == 3
        return sample(worker.http("/metrics")[1], "tributary_stages_total")

    wait_until(stages, "the worker to take the new key")


def test_missing_secrets_are_named(manifest, secrets):
    flags = ["planner", "-f", manifest, "--secrets", secrets(), "--first-user", "admin"]
    for file in ("password", "clusterKey"):
        (secrets() / file).unlink()
        assert f"secrets/{file}" in tributary(*flags, status=1).stderr
