"""Clients that send mixed queries, and check every answer."""

import itertools
import random
import re
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass, field

import psycopg

from harness import Client, QueryError
from soak.ledger import BALANCE
from soak.site import STEADY_ROWS, TIMEOUT, Site

LOOKUP = "SELECT c_name, c_acctbal FROM customer WHERE c_custkey = $1"
KEYS = range(1, 50)
BULK = "SELECT o_orderkey, o_comment FROM orders WHERE o_custkey < 300 ORDER BY o_orderkey"
SPILLING = """SELECT count(*), max(a.l_comment || b.l_comment) FROM lineitem a JOIN lineitem b
    ON a.l_orderkey = b.l_orderkey AND a.l_linenumber = b.l_linenumber"""
STAGED = """SELECT n_name, count(*) FROM nation JOIN lineitem ON l_quantity < n_nationkey
    WHERE n_regionkey = 1 GROUP BY n_name ORDER BY n_name"""
BYSTANDERS = [
    *[("SELECT n FROM steady WHERE n = 7", 7)] * 9,
    ("SELECT count(DISTINCT n) FROM steady", STEADY_ROWS),
]
SETTINGS: list[dict[str, object]] = [
    *[{}] * 4,
    {"workers": 2},
    {"workers": 3, "pushdown": "scan"},
    {"join_method": "lookup"},
    {"join_method": "merge", "workers": 1},
]
# What tells a client to try again.
CLEAN = re.compile(r"\((Unavailable|ResourceExhausted|DeadlineExceeded);")
PAUSE_AFTER_FAILURE = 1


@dataclass
class Tally:
    right: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)

    def count(self, error: QueryError) -> None:
        if status := CLEAN.search(str(error)):
            self.failures[status[1]] += 1
        else:
            self.problems.append(f"an unclean failure: {error}")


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
        self.bystander = Tally()
        self.auditor = Tally()
        for target in (self._stand_by, self._audit):
            self._threads.append(threading.Thread(target=target, daemon=True))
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
                with closing(self._site.login("analyst", planner)) as client:
                    while not self._stop.is_set():
                        self._ask(client, dice, tally)
            except QueryError as error:
                tally.count(error)
                self._stop.wait(PAUSE_AFTER_FAILURE)
            except Exception as error:
                tally.problems.append(f"a client broke: {error!r}")
                return

    def _stand_by(self) -> None:
        """Reads the healthy source, on a planner and no workers. Any failure is a problem."""
        with closing(self._site.login("bystander")) as client:
            for sql, expected in itertools.cycle(BYSTANDERS):
                if self._stop.wait(0.1):
                    return
                try:
                    answer = client.value(sql, workers=0, pushdown="scan")
                except QueryError as error:
                    answer = error
                if answer == expected:
                    self.bystander.right += 1
                else:
                    self.bystander.problems.append(f"a bystander's {sql} gave {answer}")

    def _audit(self) -> None:
        """Makes a transfer, and must see it at once, from the copy or else from the source."""
        dice, tally = random.Random(0), self.auditor
        with closing(self._site.login("auditor")) as client:
            while not self._stop.wait(0.1):
                with suppress(psycopg.OperationalError):
                    expected = [(0, self._site.ledger.transfer(dice))]
                    try:
                        answer = client.rows(BALANCE, engine=dice.choice(["auto", "ledger-copy"]))
                    except QueryError as error:
                        tally.count(error)
                        continue
                    tally.right += answer == expected
                    tally.problems += [f"a balance of {answer}, not {expected}"] * (
                        answer != expected
                    )

    def _ask(self, client: Client, dice: random.Random, tally: Tally) -> None:
        (sql, parameters, written_out), settings = dice.choice(self._mix), dice.choice(SETTINGS)
        rows = client.rows(sql, parameters, **settings)
        if mistake := self._site.workload.mistake(written_out, rows):
            tally.problems.append(f"a wrong answer under {settings} to {written_out}: {mistake}")
        else:
            tally.right += 1
