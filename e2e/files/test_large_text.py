"""Text files that are large enough for several threads, and folders that workers share."""

import csv
import gzip
import io
import json
import re

import pytest

from harness import QueryError
from harness.files import files_source, write_files

ROWS = 70_000
NOTES = ["plain words to fill the line", 'two\nlines, "quoted"', "é", "ends\r\n", "a, b"]
SUMS = "SELECT count(*), sum(id), sum(length(note)) FROM "
EXPECTED = [(ROWS, sum(range(ROWS)), sum(len(NOTES[n % 5]) for n in range(ROWS)))]


def as_csv(ids):
    text = io.StringIO()
    rows = ((n, NOTES[n % 5], "12.50", "some more text in every row") for n in ids)
    csv.writer(text).writerows([("id", "note", "price", "more"), *rows])
    return text.getvalue()


@pytest.fixture(scope="module")
def cluster(module_lab):
    text = as_csv(range(ROWS))
    objects = [{"id": n, "note": NOTES[n % 5], "more": "some more text"} for n in range(ROWS)]
    files = {
        "plain.csv": text,
        "wide.csv.gz": gzip.compress(text.encode("utf-16"), 1),
        "totalled.csv": f"{text}Total,,{ROWS * 12.5:.2f},\r\n",
        "bad.csv": text.replace("\r\n60000,", "\r\nlost,"),
        "lines.jsonl": "\n".join(map(json.dumps, objects)),
        "listed.json": json.dumps(objects, indent=1),
        **{f"parts/{part}.csv": as_csv(range(part, 700, 7)) for part in range(7)},
    }
    folder = write_files(module_lab.folder / "text", files)
    tables = {"bad": {"columns": {"id": "integer"}}, "totalled": {"columns": {"id": "integer"}}}
    manifest = module_lab.manifest(*files_source("text", folder, tables=tables))
    return module_lab.cluster(manifest, "--threads", "3")


@pytest.mark.parametrize("table", ["plain", "wide", "totalled", "lines", "listed"])
def test_every_row_is_read_once(cluster, table):
    assert cluster.client.rows(SUMS + table) == EXPECTED


def test_rows_keep_their_order(cluster):
    assert cluster.client.table("SELECT id FROM plain")["id"].to_pylist() == list(range(ROWS))


def test_an_error_names_its_line(cluster):
    line = as_csv(range(60_000)).count("\n") + 1
    with pytest.raises(QueryError, match=f'bad.csv: line {line}: "lost" does not fit'):
        cluster.client.rows(SUMS + "bad")


def test_workers_share_a_folder_and_read_the_files_that_were_added(module_lab, cluster):
    sql = "SELECT count(*), count(DISTINCT id) FROM parts"
    assert cluster.client.rows(sql, workers=2) == [(700, 700)]
    assert (
        len(
            re.findall(r"on \S+: \d+ rows, statements", str(cluster.client.analyze(sql, workers=2)))
        )
        == 2
    )
    added = {f"parts/{name}.csv": as_csv([700 + at]) for at, name in enumerate(["!", "3a", "z"])}
    write_files(module_lab.folder / "text", added)
    assert cluster.client.rows(sql, workers=2) == [(703, 703)]
