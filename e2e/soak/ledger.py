"""A source that is followed as a Materialization, and the faults that befall the copy."""

import random
import time
from collections.abc import Callable
from contextlib import suppress

import psycopg

from harness import (
    Client,
    Document,
    Lab,
    PostgresServer,
    Server,
    data_source,
    materialization,
    query_engine,
)
from materializations.site import LOGICAL, PUBLISH, SmallDisk

ACCOUNTS = 50_000
# A transfer leaves the first unchanged, and adds one to the second.
BALANCE = "SELECT (SELECT sum(n) FROM debit) + (SELECT sum(n) FROM credit), sum(n) FROM credit"
CHECKSUM = (
    "SELECT count(*), sum((id % 1009) * (debit.n + 3 * credit.n)) FROM debit JOIN credit USING (id)"
)


class Ledger:
    def __init__(self, lab: Lab) -> None:
        tables = (
            f"CREATE TABLE {name} AS SELECT id, 0 AS n FROM generate_series(1, {ACCOUNTS}) id;"
            f"ALTER TABLE {name} ADD PRIMARY KEY (id); ANALYZE {name}"
            for name in ("debit", "credit")
        )
        self.database = lab.postgres(*tables, PUBLISH, server=lab.own(PostgresServer(LOGICAL)))
        self._disk = lab.own(SmallDisk(128))
        self.documents: list[Document] = [
            query_engine("ledger", self.database),
            data_source("ledger", "ledger"),
            materialization("ledger-copy", self._disk.path, source="ledger"),
        ]

    def transfer(self, dice: random.Random) -> int:
        """Returns how many there have been."""
        with self.database.connect() as connection, connection.transaction():
            for table, amount in (("debit", -1), ("credit", 1)):
                sql = f"UPDATE {table} SET n = n + {amount} WHERE id = {dice.randint(1, ACCOUNTS)}"
                connection.execute(sql)
            [(transfers,)] = connection.execute("SELECT sum(n) FROM credit").fetchall()
        return int(transfers)

    def has_recovered(self, client: Client) -> bool:
        return client.rows(CHECKSUM, engine="ledger-copy") == self.database.rows(CHECKSUM)

    def faults(self, replicator: Server) -> dict[str, Callable[[], None]]:
        def drop_slot() -> None:
            slots = "FROM pg_replication_slots"
            while True:
                # The replicator may connect again between the two.
                with suppress(psycopg.errors.ObjectInUse):
                    return self.database.execute(
                        f"SELECT pg_terminate_backend(active_pid, 1000) {slots}",
                        f"SELECT pg_drop_replication_slot(slot_name) {slots}",
                    )

        def fill_disk() -> None:
            for _ in range(50):
                ballast = self._disk.fill()
                time.sleep(0.1)
            ballast.unlink()

        return {
            "kill the replicator": replicator.restart,
            "restart the followed source": self.database.server.restart,
            "drop the slot": drop_slot,
            "fill the store": fill_disk,
            "alter a column": lambda: self.database.execute(
                "ALTER TABLE credit ALTER n TYPE int USING n + 0"
            ),
        }
