"""A client that sends any bytes, for what no driver would send."""

import socket
import ssl
import struct

from harness.postgres_port import PostgresPort
from harness.process import LOOPBACK

VERSION = 3 << 16
CANCEL_REQUEST, TLS_REQUEST, GSS_REQUEST = 80877102, 80877103, 80877104
Message = tuple[str, bytes]


def strings(*texts: str) -> bytes:
    return b"".join(text.encode() + b"\0" for text in texts)


def packet(version: int, body: bytes = b"") -> bytes:
    return struct.pack("!ii", len(body) + 8, version) + body


def message(kind: str, body: bytes = b"") -> bytes:
    return kind.encode() + struct.pack("!i", len(body) + 4) + body


def query(sql: str) -> bytes:
    return message("Q", strings(sql))


def parse(sql: str, *types: int, name: str = "") -> bytes:
    return message("P", strings(name, sql) + struct.pack(f"!H{len(types)}I", len(types), *types))


def bind(*values: bytes, portal: str = "", statement: str = "", form: int = 0) -> bytes:
    body = strings(portal, statement) + struct.pack("!hhH", 1, form, len(values))
    return message("B", body + b"".join(struct.pack("!i", len(it)) + it for it in values) + b"\0\0")


def execute(rows: int = 0, portal: str = "") -> bytes:
    return message("E", strings(portal) + struct.pack("!i", rows))


SYNC = message("S")


def summary(messages: list[Message]) -> str:
    """Each message's letter, and an error's SQLSTATE in brackets."""

    def state(body: bytes) -> str:
        return next(it[1:].decode() for it in body.split(b"\0") if it.startswith(b"C"))

    return "".join(f"[{state(body)}]" if kind == "E" else kind for kind, body in messages)


class RawConnection:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection((LOOPBACK, port), timeout=60)

    @classmethod
    def asking(
        cls, port: PostgresPort, user: str, version: int = VERSION
    ) -> tuple["RawConnection", Message]:
        """A connection that has sent its startup packet, and the server's first answer."""
        raw = cls(port.port)
        if port.tls:
            raw.send(packet(TLS_REQUEST))
            assert raw.read(1) == b"S"
            raw.start_tls(port)
        raw.send(packet(version, strings("user", user, "")))
        return raw, raw.receive()

    @classmethod
    def logged_in(cls, port: PostgresPort) -> "RawConnection":
        """For a planner that asks for the password itself."""
        raw, _ = cls.asking(port, "alice")
        assert summary(raw.ask(message("p", strings("alice-secret")))).endswith("Z")
        return raw

    def start_tls(self, port: PostgresPort) -> None:
        context = ssl.create_default_context(cafile=port.ca)
        context.set_alpn_protocols(["postgresql"])
        self.socket = context.wrap_socket(self.socket, server_hostname=LOOPBACK)

    def close(self) -> None:
        self.socket.close()

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count and (more := self.socket.recv(count - len(data))):
            data += more
        return data

    def receive(self) -> Message:
        """The kind is `.` once the server has closed the connection."""
        if header := self.read(5):
            return chr(header[0]), self.read(int.from_bytes(header[1:]) - 4)
        return ".", b""

    def ask(self, *messages: bytes) -> list[Message]:
        """The answers, up to the next `ReadyForQuery` or the end."""
        self.send(b"".join(messages))
        answers = [self.receive()]
        while answers[-1][0] not in "Z.":
            answers.append(self.receive())
        return answers
