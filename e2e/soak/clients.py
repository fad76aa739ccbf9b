"""Clients that send mixed queries, and check every answer."""

import random
import re
import threading
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field

from harness import Client, QueryError
from soak.site import Site

LOOKUP = "SELECT c_name, c_acctbal FROM customer WHERE c_custkey = $1"
KEYS = range(1, 50)
BULK = "SELECT o_orderkey, o_comment FROM orders WHERE o_custkey < 300 ORDER BY o_orderkey"
SPILLING = """SELECT count(*), max(a.l_comment || b.l_comment) FROM lineitem a JOIN lineitem b
    ON a.l_orderkey = b.l_orderkey AND a.l_linenumber = b.l_linenumber"""
STAGED = """SELECT n_name, count(*) FROM nation JOIN lineitem ON l_quantity < n_nationkey
    WHERE n_regionkey = 1 GROUP BY n_name ORDER BY n_name"""
SETTINGS: list[dict[str, object]] = [
    *[{}] * 4,
    {"workers": 2},
    {"workers": 3, "pushdown": "scan"},
    {"join_method": "lookup"},
    {"join_method": "merge", "workers": 1},
]
TIMEOUT = 60
# What tells a client to try again.
CLEAN = re.compile(r"\((Unavailable|ResourceExhausted|DeadlineExceeded);")
PAUSE_AFTER_FAILURE = 1


@dataclass
class Tally:
    right: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)


class Load:
    def __init__(self, site: Site, clients: int, seed: int) -> None:
        self._site, self._stop = site, threading.Event()
        workload = site.workload
        self._mix: list[tuple[str, list[int] | None, str]] = [
            *((sql, None, sql) for sql in (*workload.queries.values(), BULK, SPILLING, STAGED)),
            *((LOOKUP, [key], LOOKUP.replace("$1", str(key))) for key in KEYS),
        ]
        for _, _, written_out in self._mix:
            workload.answer(written_out)
        self.tallies = [Tally() for _ in range(clients)]
        self._threads = [
            threading.Thread(
                target=self._work, args=[random.Random(f"{seed} {n}"), tally], daemon=True
            )
            for n, tally in enumerate(self.tallies)
        ]
        for thread in self._threads:
            thread.start()

    def finish(self) -> int:
        """Returns how many clients hang."""
        self._stop.set()
        deadline = time.monotonic() + 2 * TIMEOUT
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))
        return sum(thread.is_alive() for thread in self._threads)

    def _work(self, dice: random.Random, tally: Tally) -> None:
        while not self._stop.is_set():
            try:
                # As a Service would, it keeps a client on one planner until that fails it.
                planner = dice.choice([it for it in self._site.planners if it.running])
                with closing(Client(planner.url, timeout=f"{TIMEOUT}s")) as client:
                    while not self._stop.is_set():
                        self._ask(client, dice, tally)
            except QueryError as error:
                if status := CLEAN.search(str(error)):
                    tally.failures[status[1]] += 1
                else:
                    tally.problems.append(f"an unclean failure: {error}")
                self._stop.wait(PAUSE_AFTER_FAILURE)
            except Exception as error:
                tally.problems.append(f"a client broke: {error!r}")
                return

    def _ask(self, client: Client, dice: random.Random, tally: Tally) -> None:
        (sql, parameters, written_out), settings = dice.choice(self._mix), dice.choice(SETTINGS)
        rows = client.rows(sql, parameters, **settings)
        if mistake := self._site.workload.mistake(written_out, rows):
            tally.problems.append(f"a wrong answer under {settings} to {written_out}: {mistake}")
        else:
            tally.right += 1
