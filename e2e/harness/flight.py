"""Flight SQL call by call, for what a driver hides: tickets, handles, cookies and statuses."""

import base64
from collections.abc import Mapping

import pyarrow as pa
from pyarrow import flight

from harness.compare import Row, rows_of

# What pyarrow raises for one gRPC status or another.
Refusal = (flight.FlightError, pa.ArrowException, OSError)


def field(number: int, value: bytes) -> bytes:
    """A protobuf field that has a length."""
    length, prefix = len(value), bytearray([number << 3 | 2])
    while length > 127:
        prefix.append(length & 127 | 128)
        length >>= 7
    return bytes([*prefix, length]) + value


def first_field(message: bytes) -> tuple[bytes, bytes]:
    """The value of the first field, which must have a length, and the rest of the message."""
    length, start = 0, 1
    while True:
        length |= (message[start] & 127) << 7 * (start - 1)
        start += 1
        if message[start - 1] < 128:
            return message[start : start + length], message[start + length :]


def command(kind: str, *values: bytes) -> bytes:
    """A Flight SQL message whose first fields are `values`."""
    body = b"".join(field(number, value) for number, value in enumerate(values, 1))
    return field(1, f"type.googleapis.com/arrow.flight.protocol.sql.{kind}".encode()) + field(
        2, body
    )


def basic(user: str, password: str) -> dict[str, str]:
    return {"authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def bearer(token: str) -> dict[str, str]:
    return {"authorization": f"Bearer {token}"}


class _Replies(flight.ClientMiddlewareFactory):  # type: ignore[misc]
    """Keeps the latest value of each header that a server sent."""

    def __init__(self) -> None:
        self.headers: dict[str, str] = {}

    def start_call(self, _: object) -> object:
        headers = self.headers

        class Recorder(flight.ClientMiddleware):  # type: ignore[misc]
            def received_headers(self, received: Mapping[str, list[str]]) -> None:
                headers.update({name: values[-1] for name, values in received.items()})

        return Recorder()


class RawClient:
    """Sends `headers` with every call, and nothing else. It takes gRPC's default 4 MiB at most."""

    def __init__(self, url: str, headers: Mapping[str, str] | None = None, **tls: bytes) -> None:
        self.headers = dict(headers or {})
        replies = _Replies()
        self.received = replies.headers
        limit = [("grpc.max_receive_message_length", 4 << 20), ("grpc.enable_http_proxy", 0)]
        self.flight = flight.FlightClient(url, middleware=[replies], generic_options=limit, **tls)

    def close(self) -> None:
        self.flight.close()

    @property
    def options(self) -> flight.FlightCallOptions:
        return self._options()

    def _options(self, **more: object) -> flight.FlightCallOptions:
        headers = [(name.encode(), value.encode()) for name, value in self.headers.items()]
        return flight.FlightCallOptions(headers=headers, timeout=120, **more)

    def info(self, statement: str | bytes) -> flight.FlightInfo:
        """`statement` is SQL, or the handle of a prepared statement."""
        return self.flight.get_flight_info(descriptor(statement), self.options)

    def ticket(self, statement: str | bytes) -> bytes:
        return bytes(self.info(statement).endpoints[0].ticket.ticket)

    def open(self, ticket: bytes) -> flight.FlightStreamReader:
        return self.flight.do_get(flight.Ticket(ticket), self.options)

    def fetch(self, ticket: bytes) -> list[Row]:
        # Flight's own `read_all` takes a cancelled query for Ctrl-C.
        return rows_of(self.open(ticket).to_reader().read_all())

    def rows(self, statement: str | bytes) -> list[Row]:
        return self.fetch(self.ticket(statement))

    def act(self, name: str, body: bytes = b"") -> list[bytes]:
        results = self.flight.do_action(flight.Action(name, body), self.options)
        return [result.body.to_pybytes() for result in results]

    def prepare(self, sql: str) -> bytes:
        request = command("ActionCreatePreparedStatementRequest", sql.encode())
        [result] = self.act("CreatePreparedStatement", request)
        return first_field(first_field(first_field(result)[1])[0])[0]

    def bind(self, handle: bytes, values: pa.Table, compression: str | None = None) -> bytes:
        """Returns the handle that holds the values."""
        options = self._options(write_options=pa.ipc.IpcWriteOptions(compression=compression))
        writer, reader = self.flight.do_put(descriptor(handle), values.schema, options)
        with writer:
            writer.write_table(values)
            writer.done_writing()
            reply = reader.read()
        return first_field(reply.to_pybytes())[0]


def descriptor(statement: str | bytes) -> flight.FlightDescriptor:
    if isinstance(statement, str):
        message = command("CommandStatementQuery", statement.encode())
    else:
        message = command("CommandPreparedStatementQuery", statement)
    return flight.FlightDescriptor.for_command(message)
