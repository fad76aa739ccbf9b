"""A user whose queries would take the service from the others, if they could."""

import random
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

from harness import QueryError
from soak.clients import CLEAN, Tally
from soak.site import Site

IDLE_CURSORS = 8
WAITING_JOINS = 20
JOIN = "SELECT count(*) FROM steady JOIN {} ON n = {}"
OVERSIZED = [
    "SELECT count(*), max(length(s)) FROM"
    " (SELECT DISTINCT repeat(l_comment, 100000) AS s FROM lineitem LIMIT 500) wide",
    "SELECT max(cardinality(a)) FROM (SELECT array_agg(pad) OVER () AS a FROM steady) lists",
    "SELECT length(string_agg(repeat(pad, 50), '')) FROM steady",
    "SELECT max(share), max(wide) FROM (SELECT n * 1.0 / sum(n) OVER () AS share,"
    " repeat(pad, 5) AS wide FROM steady) shares",
]


class Rogue:
    """Its queries may fail, but only with a status that says why."""

    def __init__(self, site: Site) -> None:
        self._site, self.tally = site, Tally()

    def faults(self, dice: random.Random) -> dict[str, Callable[[], None]]:
        """Each has been undone when it returns."""
        one, two = self._site.databases

        def idle_cursors() -> None:
            with ExitStack() as cursors:
                for _ in range(IDLE_CURSORS):
                    client = cursors.enter_context(closing(self._site.login("rogue")))
                    cursors.enter_context(client.stream("SELECT * FROM steady")).read_next_batch()
                time.sleep(8)

        def lock_a_table() -> None:
            joins = [JOIN.format("lineitem", "l_orderkey")] * WAITING_JOINS
            with self._running(joins, dice), one.locked("lineitem"):
                time.sleep(8)

        def freeze_a_source() -> None:
            joins = [JOIN.format("orders", "o_orderkey")] * WAITING_JOINS
            with self._running(joins, dice), two.server.frozen():
                time.sleep(dice.choice([3, 20]))

        def oversized_queries() -> None:
            with self._running(OVERSIZED * 2, dice):
                pass

        return {
            "idle cursors": idle_cursors,
            "lock a table": lock_a_table,
            "freeze a source": freeze_a_source,
            "oversized queries": oversized_queries,
        }

    @contextmanager
    def _running(self, queries: list[str], dice: random.Random) -> Iterator[None]:
        """Starts the queries once the block has begun, and waits for them after it."""

        def ask(sql: str, workers: int) -> None:
            time.sleep(0.5)
            try:
                with closing(self._site.login("rogue")) as client:
                    client.table(sql, workers=workers, timeout="30s")
            except QueryError as error:
                if not CLEAN.search(str(error)):
                    self.tally.problems.append(f"an unclean failure of {sql}: {error}")

        with ThreadPoolExecutor(len(queries)) as threads:
            running = [threads.submit(ask, sql, dice.choice([0, 2])) for sql in queries]
            yield
        for each in running:
            each.result()
