"""An analyst's queries and an application's screens, over two servers, beside DuckDB."""

from argparse import Namespace
from pathlib import Path

import analyst
from bench.application.databases import LAYOUT, Databases
from bench.link import Link
from bench.measure import Figures, Report
from bench.systems import PEERS, Result, System, direct, in_duckdb, through
from harness import Lab
from harness.contract import Printed, disagreement
from tpc import POSTGRES_SEMANTICS, duck

_FOLDER = Path(__file__).parent
_CHOSEN = [it for it in (_FOLDER / "chosen.txt").read_text().splitlines() if it[0] != "#"]
QUERIES = {
    **{name: analyst.QUERIES[name] for name in _CHOSEN},
    **analyst.read_queries(_FOLDER / "screens.sql"),
}
# Reported apart. Study the plans of the others only, or these say nothing about new queries.
HELD_OUT = set(list(QUERIES)[2::3])
# At --scale 1 there are 5.4 million rows.
_BLOCKS = 1000
_TABLES = "SELECT relname FROM pg_class WHERE relnamespace = %s::regnamespace AND relkind ~ '[rp]'"


def run(lab: Lab, options: Namespace) -> bool:
    databases = Databases(lab, round(_BLOCKS * options.scale))
    link = Link(options.link)
    link.carry(it.server.port for it in databases.engines.values())
    systems = {name: _start(name, databases, options) for name in options.systems}
    names = [it for it in QUERIES if not options.names or any(n in it for n in options.names)]
    report = Report("query", options.systems, options.baseline, width=max(map(len, names)))
    for name in names:
        sql, answer = QUERIES[name], databases.answer(QUERIES[name])
        figures = {system: Figures() for system in systems}
        for _ in range(options.runs):
            for system, query in systems.items():
                result = figures[system].time(query, sql, link)
                if result is not None:
                    figures[system].judge(_mistake(system, result, answer))
        report.add(name, figures)
    report.add_summary()
    if held_out := HELD_OUT.intersection(names):
        report.add_mean("geo mean, held out", held_out)
    return report.succeeded()


def _mistake(system: str, result: Result, answer: Printed) -> str | None:
    """The peers have other collations and types, so only their rows are counted."""
    if system in PEERS or isinstance(result, list):
        return None if len(result) == len(answer.rows) else f"{len(result)} rows"
    return disagreement(result, answer, ordered=True)


def _start(name: str, databases: Databases, options: Namespace) -> System:
    lab = databases.lab
    if name == "duckdb":
        return _duckdb(databases, options.timeout)
    if name == "postgres":
        return direct(lab.own(databases.engines["one"].connect()), options.timeout)
    manifest = lab.manifest(*databases.resources(options.engine))
    cluster = lab.cluster(manifest, *options.flags, workers=options.workers)
    return through(cluster.client, name, options.timeout)


def _duckdb(databases: Databases, timeout: int) -> System:
    connection = databases.lab.own(duck("postgres_scanner"))
    connection.execute(f"{POSTGRES_SEMANTICS}; SET timezone = 'UTC'")
    for name, database in databases.engines.items():
        connection.execute(f"ATTACH '{database.url}' AS {name} (TYPE postgres, READ_ONLY)")
        for schema in LAYOUT[name]:
            connection.execute(f"CREATE SCHEMA {schema}")
            for (table,) in database.rows(_TABLES, [schema]):
                connection.execute(f"CREATE VIEW {schema}.{table} AS FROM {name}.{schema}.{table}")
    query = in_duckdb(connection, timeout)
    # DuckDB 1.5.5 loses every row of some top-N queries, in a filter that it sends to the server.
    losing: set[str] = set()

    def correctly(sql: str) -> Result:
        connection.execute(f"SET disabled_optimizers = '{'top_n' * (sql in losing)}'")
        result = query(sql)
        if len(result) or sql in losing:
            return result
        losing.add(sql)
        return correctly(sql)

    return correctly
