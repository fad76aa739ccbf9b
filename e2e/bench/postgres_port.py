"""The lookup of `point` through PostgreSQL's protocol: its latency, its rate, and idle clients."""

import random
import re
import resource
import statistics
import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack

from bench.systems import Systems
from harness import Postgres, assert_rows
from harness.postgres_port import PostgresPort

LOOKUPS_PER_RUN = 1000
CLIENTS = (1, 16, 200)
SECONDS_PER_RUN = 3
IDLE_CONNECTIONS = 1000


def run(started: Systems, sql: str, keys: int) -> bool:
    port, database, runs = started.postgres_port, started.databases[0], started.options.runs
    _latency(
        port, database, sql, random.Random(0).choices(range(1, keys + 1), k=LOOKUPS_PER_RUN * runs)
    )

    script = started.bed.lab.folder / "lookup.sql"
    script.write_text(f"\\set key random(1, {keys})\n{sql.format(':key')}\n")
    pgbench = [str(database.server.program("pgbench")), "-n", "-M", "prepared", "-f", str(script)]
    print(f"{'clients':>8} {'Tributary':>10} {'PostgreSQL':>11}   lookups a second, by pgbench")
    for clients in CLIENTS:
        options = [
            "-c",
            str(clients),
            "-j",
            str(min(clients, 4)),
            "-T",
            str(SECONDS_PER_RUN * runs),
        ]
        ours, theirs = (_rate(*pgbench, *options, url) for url in (port.url(), database.url))
        print(f"{clients:>8} {ours:>10.0f} {theirs:>11.0f}")

    # Their sessions at the sources would be counted too.
    port.planner.stop()
    started.cluster.planner.stop()
    _idle(PostgresPort(started.bed.lab, started.manifest()), started.databases, sql.format(1))
    return True


def _latency(port: PostgresPort, database: Postgres, sql: str, keys: list[int]) -> None:
    times: tuple[list[float], list[float]] = ([], [])
    with port.connect() as ours, database.connect() as theirs:
        for key in keys:
            answers = []
            for connection, taken in zip((ours, theirs), times, strict=True):
                start = time.perf_counter()
                answers.append(connection.execute(sql.format("%s"), [key], prepare=True).fetchall())
                taken.append(time.perf_counter() - start)
            assert_rows(*answers)
    through, straight = (statistics.median(it) * 1e3 for it in times)
    print(
        f"Median of {len(keys)} lookups: {through:.2f} ms through PostgreSQL's protocol,"
        f" {straight:.2f} ms straight to PostgreSQL, {through - straight:.2f} ms added."
    )


def _rate(*pgbench: str) -> float:
    """Fails if any client was refused or any lookup failed."""
    done = subprocess.run(pgbench, capture_output=True, text=True)
    found = re.search(r"tps = ([\d.]+)", done.stdout)
    if done.returncode or not found:
        raise RuntimeError(done.stderr)
    return float(found[1])


def _idle(port: PostgresPort, databases: Sequence[Postgres], lookup: str) -> None:
    """Each connection is over TLS, and has run one lookup."""

    def state() -> tuple[int, int]:
        sessions = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'tributary'"
        return port.planner.resident_memory(), sum(it.rows(sessions)[0][0] for it in databases)

    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    port.connect().execute(lookup)
    memory, sessions = state()
    with ExitStack() as connections:
        for _ in range(IDLE_CONNECTIONS):
            connections.enter_context(port.connect()).execute(lookup)
        memory_after, sessions_after = state()
    print(
        f"{IDLE_CONNECTIONS} idle connections take {(memory_after - memory) / 1e6:.0f} MB."
        f" The sources had {sessions} sessions before them, and {sessions_after} with them."
    )
