"""A TCP proxy on loopback that can stop forwarding, and counts its connections."""

import select
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from harness.process import LOOPBACK


class Proxy:
    """Passes connections on to `port`. With `is_refusing` set, it closes new ones at once."""

    def __init__(self, port: int) -> None:
        self.connections = 0
        self.is_refusing = False
        self._target = port
        self._flowing = threading.Event()
        self._flowing.set()
        self._open: set[socket.socket] = set()
        self._server = socketserver.ThreadingTCPServer((LOOPBACK, 0), self._relay)
        self._server.daemon_threads = True
        self.port: int = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def _relay(self, client: socket.socket, *_: object) -> socketserver.BaseRequestHandler:
        self.connections += 1
        if not self.is_refusing:
            self._open.add(client)
            with suppress(OSError), socket.create_connection((LOOPBACK, self._target)) as server:
                other = {client: server, server: client}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                    self._flowing.wait()
                    other[ready].sendall(data)
            self._open.discard(client)
        return socketserver.BaseRequestHandler(client, (LOOPBACK, self._target), self._server)

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Holds back all that is sent, on old connections and new."""
        self._flowing.clear()
        try:
            yield
        finally:
            self._flowing.set()

    def cut_open_connections(self) -> None:
        for client in list(self._open):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        self.cut_open_connections()
