"""One address for several planners, as a Kubernetes Service gives."""

import random
import select
import socket
import socketserver
import threading
from contextlib import suppress

from harness.process import LOOPBACK
from harness.product import Server


class Balancer:
    """Passes each new connection on to one of `members`, which may be changed at any time."""

    def __init__(self, members: list[Server]) -> None:
        self.members = list(members)
        self._server = socketserver.ThreadingTCPServer((LOOPBACK, 0), self._relay)
        self._server.daemon_threads = True
        self.url = f"grpc://{LOOPBACK}:{self._server.server_address[1]}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def _relay(self, client: socket.socket, *_: object) -> socketserver.BaseRequestHandler:
        address = (LOOPBACK, random.choice(self.members).port)
        with suppress(OSError), socket.create_connection(address) as member:
            other = {client: member, member: client}
            while data := (ready := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                other[ready].sendall(data)
        return socketserver.BaseRequestHandler(client, address, self._server)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
