"""Which workers a planner uses, and which planners a worker serves."""

import subprocess

import pyarrow as pa
import pytest

from harness import wait_until
from harness.flight import RawClient

OLD, NEW = "o" * 32, "n" * 32
JOIN = "SELECT a.item, count(*) FROM orders a JOIN orders b ON a.price = b.price GROUP BY 1"


def keys(key, alternate=""):
    return {"TRIBUTARY_CLUSTER_KEY": key, "TRIBUTARY_CLUSTER_KEY_ALTERNATE": alternate}


def mutual_tls(folder):
    files = {"cert": "cert.pem", "key": "key.pem", "ca": "ca.pem"}
    return [f"--cluster-tls-{flag}={folder / name}" for flag, name in files.items()]


def uses(client, worker):
    return worker.address in client.analyze(JOIN, workers=2, pushdown="off").text


def test_the_key_changes_one_process_at_a_time(lab, manifest):
    steps = [keys(OLD), keys(OLD, NEW), keys(NEW, OLD), keys(NEW)]
    workers = [lab.worker(manifest, env=step) for step in steps]
    planners = [lab.planner(manifest, workers=[workers[1]], env=step) for step in steps[:3]]
    assert all(uses(lab.connect(planner), workers[1]) for planner in planners)
    last = lab.planner(manifest, workers=[workers[0], workers[2]], env=steps[3])
    assert uses(lab.connect(last), workers[2]) and not uses(lab.connect(last), workers[0])
    assert "does not have this worker's cluster key" in last.log()

    clients = [lab.own(RawClient(planner.url)) for planner in [*planners, last]]
    for before, after in zip(clients, clients[1:], strict=False):
        assert after.fetch(before.ticket("SELECT 1")) == before.fetch(after.ticket("SELECT 1"))
    with pytest.raises(pa.flight.FlightUnauthorizedError):
        clients[3].fetch(clients[0].ticket("SELECT 1"))


@pytest.mark.parametrize("call", ["CoordinatorChannel", "ExecuteTask", "GetWorkerInfo"])
def test_a_worker_refuses_every_call_without_the_key(lab, manifest, call):
    url = f"http://{lab.worker(manifest, env=keys(OLD)).address}/worker.WorkerService/{call}"
    curl = ["curl", "--silent", "--include", "--noproxy", "*", "--http2-prior-knowledge"]
    request = ["--header", "content-type: application/grpc", "--request", "POST", url]
    reply = subprocess.run([*curl, *request], capture_output=True, text=True).stdout
    assert "grpc-status: 16" in reply  # UNAUTHENTICATED


def test_mutual_tls(lab, manifest, certify, tmp_path):
    certify(lab.folder)
    cluster = lab.cluster(manifest, *mutual_tls(lab.folder))
    assert all(uses(cluster.client, worker) for worker in cluster.workers)
    worker = cluster.workers[0]
    assert not uses(lab.connect(lab.planner(manifest, workers=[worker])), worker)

    # It trusts the worker, but its own certificate is from another authority.
    certify(tmp_path)
    (tmp_path / "ca.pem").write_bytes((lab.folder / "ca.pem").read_bytes())
    stranger = lab.connect(lab.planner(manifest, *mutual_tls(tmp_path), workers=[worker]))
    assert not uses(stranger, worker)

    certify(lab.folder)
    for name in ("ca.pem", "cert.pem", "key.pem"):
        (tmp_path / name).write_bytes((lab.folder / name).read_bytes())
    wait_until(lambda: uses(stranger, worker), "both ends to read the new certificates")
