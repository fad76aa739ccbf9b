"""Seeded transactions of every kind, over tables with every kind of key."""

import random
from collections.abc import Callable

TABLES = (
    "CREATE TABLE keyed(id int PRIMARY KEY, n int, note text)",
    "CREATE TABLE paired(a text, b int, n int, PRIMARY KEY (b, a))",
    "CREATE TABLE indexed(id uuid NOT NULL, n int); CREATE UNIQUE INDEX by_id ON indexed(id)",
    "ALTER TABLE indexed REPLICA IDENTITY USING INDEX by_id",
    "CREATE TABLE bag(n int, note text); ALTER TABLE bag REPLICA IDENTITY FULL",
    "CREATE TABLE toasted(id int PRIMARY KEY, n int, body text)",
    "ALTER TABLE toasted ALTER body SET STORAGE EXTERNAL",
    "CREATE TABLE parted(id int, part int, n int, PRIMARY KEY (id, part)) PARTITION BY LIST (part)",
    "CREATE TABLE part0 PARTITION OF parted FOR VALUES IN (0)",
    # Its columns are in another order.
    "CREATE TABLE part1(n int, part int NOT NULL, id int NOT NULL)",
    "ALTER TABLE parted ATTACH PARTITION part1 FOR VALUES IN (1)",
    "CREATE SEQUENCE ids",
)
# What must be the same in the copy, after a commit to each table.
CHECKS = {
    "keyed": "SELECT count(*), sum(id), sum((id % 97) * n), sum(length(note) * id) FROM keyed",
    "paired": "SELECT * FROM paired",
    "indexed": "SELECT id::text, n FROM indexed",
    "bag": "SELECT n, note, count(*) FROM bag GROUP BY 1, 2",
    "toasted": "SELECT id, n, md5(body) FROM toasted",
    "parted": "SELECT * FROM parted",
}
NEXT = "nextval('ids')"


def commit(dice: random.Random) -> tuple[set[str], list[str]]:
    """The tables that one transaction writes to, and its statements."""
    steps = [_step(dice) for _ in range(dice.choice([1, 1, 1, 2, 5]))]
    statements = [sql for _, sql in steps]
    match dice.randrange(60):
        case 0:
            statements.append("SET LOCAL synchronous_commit = off")
        case 1 | 2:
            statements += ["SAVEPOINT s", _step(dice)[1], "ROLLBACK TO s"]
    is_prepared = dice.randrange(40) == 0
    end = ["PREPARE TRANSACTION 'p'", "COMMIT PREPARED 'p'"] if is_prepared else ["COMMIT"]
    return {table for table, _ in steps}, ["BEGIN", *statements, *end]


def _step(dice: random.Random) -> tuple[str, str]:
    table = dice.choice(list(CHECKS))
    n, some = dice.randrange(9), f"n = {dice.randrange(9)}"
    count = dice.choice([1, 1, 3, 3000 if table == "keyed" else 8])
    values = {
        "keyed": f"{NEXT}, (i + {n}) % 9, repeat('x', i % 5)",
        "paired": f"'k' || i, {NEXT}, {n}",
        "indexed": f"md5({NEXT}::text)::uuid, {n}",
        "bag": f"{n}, nullif('a', '{dice.choice('ab')}')",
        "toasted": f"{NEXT}, {n}, repeat(md5({NEXT}::text), 200)",
        "parted": f"{NEXT}, i % 2, {n}",
    }
    new_key = {
        "keyed": f"id = {NEXT}",
        "paired": "a = a || 'x'",
        "indexed": "id = md5(id::text)::uuid",
        "bag": "note = CASE WHEN note IS NULL THEN 'a' END",
        "toasted": f"id = {NEXT}",
        "parted": "part = 1 - part",
    }
    rows = f"SELECT {values[table]} FROM generate_series(1, {count}) i"
    kinds: list[tuple[int, Callable[[], str]]] = [
        (70, lambda: f"INSERT INTO {table} {rows}"),
        (50, lambda: f"UPDATE {table} SET n = {n} WHERE {some}"),
        (10, lambda: f"UPDATE {table} SET n = (n + 1) % 9; UPDATE {table} SET n = 8 - n"),
        (30, lambda: f"UPDATE {table} SET {new_key[table]} WHERE {some}"),
        (38, lambda: f"DELETE FROM {table} WHERE {some}"),
        (1, lambda: f"TRUNCATE {dice.choice(['parted', 'part1']) if table == 'parted' else table}"),
        (1, lambda: f"ALTER TABLE {table} ALTER n TYPE int USING (n + 1) % 9"),
    ]  # fmt: skip
    [(_, statement)] = dice.choices(kinds, [weight for weight, _ in kinds])
    return table, statement()
