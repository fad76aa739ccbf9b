"""All of `lineitem`, streamed to a client, beside DuckDB; and the planner's peak memory."""

import functools
from argparse import Namespace

import pyarrow as pa
import pyarrow.compute as pc

from bench.bed import Bed
from bench.measure import Report, side_by_side
from bench.systems import Systems
from harness import Row, difference

SQL = "SELECT * FROM lineitem"


def _tally(reader: pa.RecordBatchReader) -> list[Row]:
    """Drops each batch after the little work that shows a lost or repeated row."""
    rows = keys = 0
    for batch in reader:
        rows += batch.num_rows
        keys += pc.sum(batch["l_orderkey"], min_count=0).as_py()
    return [(rows, keys)]


def run(bed: Bed, options: Namespace) -> bool:
    started = Systems(bed, options)
    cluster, duckdb = started.cluster, started.attached_duckdb
    expected = bed.workload.answer("SELECT count(*), sum(l_orderkey) FROM lineitem").rows

    def tributary(sql: str) -> list[Row]:
        with cluster.client.stream(sql) as reader:
            return _tally(reader)

    systems = {
        "auto": tributary,
        "duckdb": lambda sql: _tally(duckdb.execute(sql).to_arrow_reader()),
    }
    report = Report("table", list(systems))
    check = functools.partial(difference, expected=expected)
    report.add("lineitem", side_by_side(systems, SQL, started.link, check, options.runs))
    print(f"\nThe planner's peak resident memory: {cluster.planner.peak_memory() / 1e6:.0f} MB")
    return report.succeeded()
