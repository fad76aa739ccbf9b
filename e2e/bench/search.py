"""A phrase search with a join and an aggregate, over posts in both PostgreSQL and Solr."""

import statistics
import time
from argparse import Namespace

from bench.bed import SETTINGS
from harness import Lab, PostgresServer, data_source, difference, query_engine
from harness.sources.solr import Solr, at_full_speed

SIZES = (500_000, 2_000_000)
CHUNK = 100_000
PEOPLE = """CREATE TABLE people AS
    SELECT n AS id, 'region ' || n % 20 AS region FROM generate_series(1, 100000) n"""
# Twenty words, the common ones far more often than the rare.
POSTS = """INSERT INTO posts SELECT n, mod(n, 100000) + 1,
    (SELECT string_agg('w' || floor(power(5000, random())), ' ')
     FROM generate_series(1, 20) WHERE n > 0)
    FROM generate_series(%s::int, %s::int) n RETURNING id, author, body"""
SQL = """SELECT region, count(*) FROM posts JOIN people ON people.id = author
    WHERE contains_phrase(body, 'w10 w20') GROUP BY region ORDER BY region"""
# The quickest way to say the same to PostgreSQL, for these posts.
NATIVE = SQL.replace("contains_phrase(body, 'w10 w20')", "' ' || body || ' ' LIKE '% w10 w20 %'")


def run(options: Namespace) -> bool:
    at_full_speed()
    with Lab() as lab:
        server, solr = lab.own(PostgresServer(SETTINGS)), Solr()
        table = "CREATE UNLOGGED TABLE posts(id int PRIMARY KEY, author int, body text)"
        key = "ALTER TABLE people ADD PRIMARY KEY (id)"
        database = lab.postgres(PEOPLE, key, table, server=server)
        fields = {"id": "int", "author": "int", "body": "text"}
        solr.create("posts", fields, [])
        engines = query_engine("postgres", database), query_engine("solr", solr)
        print("| posts | auto, s | engine=postgres, s | PostgreSQL by itself, s |")
        print("| ---: | ---: | ---: | ---: |")
        for loaded, size in zip((0, *SIZES), SIZES, strict=False):
            for first in range(loaded + 1, size, CHUNK):
                rows = database.rows(POSTS, [first, first + CHUNK - 1])
                solr.add("posts", [dict(zip(fields, row, strict=True)) for row in rows])
            database.execute("VACUUM (FREEZE, ANALYZE)")
            client = lab.serve(*engines, data_source("forum", "postgres", "solr"))
            times: dict[str, list[float]] = {"auto": [], "postgres": [], "native": []}
            expected = database.rows(NATIVE)
            for name in list(times) * options.runs:
                start = time.perf_counter()
                rows = database.rows(NATIVE) if name == "native" else client.rows(SQL, engine=name)
                times[name].append(time.perf_counter() - start)
                if mistake := difference(rows, expected, ordered=True):
                    print(f"! {name}: {mistake}")
                    return False
            medians = (f"{statistics.median(each):.3f}" for each in times.values())
            print(f"| {size} | {' | '.join(medians)} |", flush=True)
        print(f"\n{client.explain(SQL)}")
    return True
