"""What a load balancer or a kubelet needs of a planner's port."""

import time

import grpc

from harness import Process, binary, free_port
from harness.process import LOOPBACK, accepts_connections
from harness.product import environment

SERVING = b"\x08\x01"


def test_grpc_health_needs_no_login_and_old_connections_are_renewed(lab, manifest, users):
    planner = lab.planner(manifest, "--users", users, "--max-connection-age=300ms")
    with grpc.insecure_channel(planner.address, [("grpc.enable_http_proxy", 0)]) as channel:
        check, states = channel.unary_unary("/grpc.health.v1.Health/Check"), []
        assert check(b"") == SERVING
        channel.subscribe(states.append)
        planner.wait_for(lambda: grpc.ChannelConnectivity.IDLE in states, "closing the connection")
        assert check(b"") == SERVING

    client = lab.connect(planner, {"username": "bob", "password": "bob-secret"})
    with client.stream("SELECT * FROM generate_series(1, 3000000)") as reader:
        rows = reader.read_next_batch().num_rows
        time.sleep(1)
        assert rows + reader.read_all().num_rows == 3_000_000
    assert client.value("SELECT current_user") == "bob"


def test_every_address_includes_those_of_ipv4(lab, manifest, users):
    port = free_port()
    command = [binary(), "planner", "-f", manifest, "--users", users, f"--listen=[::]:{port}"]
    planner = lab.own(Process("planner", command, env=environment(None)))
    planner.start()
    planner.wait_for(lambda: accepts_connections(port), f"accepting at {LOOPBACK}")
    assert planner.running
