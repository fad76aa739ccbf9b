"""Text files give the right value, or an error that names the place and the option."""

import datetime
import gzip
import io
from decimal import Decimal

import openpyxl
import pytest

from harness import QueryError, tributary
from harness.files import files_source, write_files

UTC = datetime.UTC
# More text than types are inferred from, in few rows.
LONG = "n,pad\n" + f"1,{'x' * 1000}\n" * 4500
LATE_LINE = "line 4502"

RIGHT = {
    "codes.csv": (
        "a,b,c\n007,+4930123456,12E3\n8,1,5\n",
        [("007", "+4930123456", "12E3"), ("8", "1", "5")],
    ),
    "huge.csv": (f"a,b\n{2**64},{10**40}\n", [(Decimal(2**64), str(10**40))]),
    "floats.csv": (
        "a,b\n1e-7,0.30000000000000004\n-inf,2\n",
        [(1e-7, 0.1 + 0.2), (float("-inf"), 2.0)],
    ),
    "plain_point.csv": ("a,b\n1.234,x\n", [(Decimal("1.234"), "x")]),
    "settled_by_another.csv": ('a,b\n"1,234",0.5\n', [(1234, Decimal("0.5"))]),
    "settled_by_a_later_row.csv": (
        "d\n03/04/2026\n04/13/2026\n",
        [(datetime.date(2026, 3, 4),), (datetime.date(2026, 4, 13),)],
    ),
    "mixed.csv": (
        "a,b\n1,13/01/2026\nN/A,01/13/2026\n",
        [("1", "13/01/2026"), ("N/A", "01/13/2026")],
    ),
    "times.csv": (
        "a,b,c\n2026-01-02T03:04:05.5+01:00,2026-01-02 3:04 PM,09:30:00\n",
        [
            (
                datetime.datetime(2026, 1, 2, 2, 4, 5, 500_000, UTC),
                datetime.datetime(2026, 1, 2, 15, 4),
                datetime.time(9, 30),
            )
        ],
    ),
    "one_column.csv": ("price\n1,5\n2,25\n", [(Decimal("1.5"),), (Decimal("2.25"),)]),
    "spaced.csv": ('a, b, c\n1, x, "y, z"\n', [(1, "x", "y, z")]),
    "blanks_in_text.csv": ("a,b\n 1 , x \n", [(1, " x ")]),
    "inner_quotes.tsv": (
        'a\tb\n"Weird Al" Yankovic\t5\'11"\n',
        [('"Weird Al" Yankovic', "5'11\"")],
    ),
    "index.csv": (",value\n0,a\n1,b\n", [(0, "a"), (1, "b")]),
    "years.csv": ("Sales\nregion,2025,2026\nnorth,1,2\n", [("north", 1, 2)]),
    "all_text.csv": ("a,b\nx,y\nz,\n", [("x", "y"), ("z", None)]),
    "header_only.csv": ("a,b\n", []),
    "strings.jsonl": ('{"a":"1","b":"","c":1}\n{"c":"x"}', [("1", "", "1"), (None, None, "x")]),
    "nested.jsonl": (
        '{"a":{"x":1,"y":["p"]},"b":[1.5,null]}\n{"a":{"y":[]},"b":null}\n{}',
        [
            ({"x": 1, "y": ["p"]}, [Decimal("1.5"), None]),
            ({"x": None, "y": []}, None),
            (None, None),
        ],
    ),
    "braces.json": ('[{"a":"}\\"{"},{"a":"\\\\"}]', [('}"{',), ("\\",)]),
}

# Each with the words of its error, and the options under which it gives these rows.
SETTLED = {
    "date.csv": (
        "d\n03/04/2026\n",
        ["line 2", '"03/04/2026"', '"d"', "files.tables.date.dateOrder"],
        {"dateOrder": "monthFirst"},
        [(datetime.date(2026, 3, 4),)],
    ),
    "year.csv": (
        "d\n13/04/26\n",
        ["two digits", "dateOrder"],
        {"dateOrder": "dayFirst"},
        [(datetime.date(2026, 4, 13),)],
    ),
    "comma.csv": (
        'a,b\n"1,234",x\n',
        ["line 2", '"1,234"', "decimalSeparator"],
        {"decimalSeparator": "comma"},
        [(Decimal("1.234"), "x")],
    ),
    "point.csv": (
        "a;b\n1.234;x\n",
        ["decimalSeparator"],
        {"decimalSeparator": "comma"},
        [(1234, "x")],
    ),
    "as_text.csv": (
        'a,b\n"1,234",007\n',
        ["columns.a"],
        {"columns": {"a": "text", "B": "integer"}},
        [("1,234", 7)],
    ),
    "headless.csv": (
        "1,x\n2,y\n",
        ["line 1", "headerLine"],
        {"headerLine": 0},
        [(1, "x"), (2, "y")],
    ),
    "short.csv": (
        "a,b\n1,2\n3\n",
        ["line 3", "padShortRows"],
        {"padShortRows": True},
        [(1, 2), (3, None)],
    ),
    "long.csv": (
        "a,b\n1,2\n\n3,4,5\n",
        ["line 4", "has 3", "delimiter"],
        {"delimiter": ":"},
        [("1,2",), ("3,4,5",)],
    ),
    "open_quote.csv": (
        'a,b\n1,"x\n2,y\n',
        ["line 2", "quote"],
        {"quote": ""},
        [(1, '"x'), (2, "y")],
    ),
    "stray_quote.csv": (
        'a,b\n1,"x\n2,"y"\n',
        ["line 2", "quote"],
        {"quote": ""},
        [(1, '"x'), (2, '"y"')],
    ),
    "cyrillic.csv": (
        "a\nМосква\n".encode("cp1251"),
        ["line 2", "encoding"],
        {"encoding": "windows-1251"},
        [("Москва",)],
    ),
}

REFUSED = {
    "empty.csv": (b"", "is empty"),
    "binary.csv": (bytes(range(256)), "not text"),
    "cut.csv.gz": (gzip.compress(LONG.encode())[:-20], "cut short"),
    "two_encodings.csv": ("a\nü\nü\n".encode() + b"\xfc\n", "line 4: the text is not valid UTF-8"),
    "old.xls": (b"x", ".xls files cannot be read"),
    "broken.xlsx": (b"x", "not a readable workbook"),
    "syntax.jsonl": ('{"a":1}\n{"a":}\n', "line 2: it is not JSON"),
    "unended.json": ('[{"a":1},\n', "ends inside its array"),
    "scalars.json": ("[1]", "must be a JSON object"),
    "twice.jsonl": ('{"a":1,"a":2}', "appears twice"),
}

LATE = {"word": "n/a", "fraction": "1.5", "code": "007", "overflow": str(2**63)}


def stem(name):
    return name.partition(".")[0]


def sheets():
    book = openpyxl.Workbook()
    book.active.title = "north"
    for name in ("south", "secret"):
        book.create_sheet(name)
    for number, sheet in enumerate(book):
        sheet.append(["n", "at"])
        sheet.append([number + 0.1 + 0.2, datetime.datetime(2026, 1, 2, 3, 4)])
    book["secret"].sheet_state = "hidden"
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


@pytest.fixture(scope="module")
def client(module_lab):
    files = {name: case[0] for name, case in (RIGHT | SETTLED | REFUSED).items()}
    files |= {f"late_{name}.csv": f"{LONG}{value},x\n" for name, value in LATE.items()}
    files |= {"late_accent.csv": f"{LONG}1,é\n".encode("cp1252"), "book.xlsx": sheets()}
    files |= {"names.csv": "a,A,, b  c \n1,2,3,4\n"}
    plain = write_files(module_lab.folder / "plain", files)

    files = {name: case[0] for name, case in SETTLED.items()}
    files |= {"typed.csv": f"{LONG}1.5,x\n", "nulls.csv": f"{LONG}n/a,x\n", "typo.csv": "a\n1\n"}
    options = {stem(name): case[2] for name, case in SETTLED.items()} | {
        "typed": {"columns": {"n": "decimal(9,1)"}},
        "typo": {"columns": {"b": "text"}},
    }
    settled = write_files(module_lab.folder / "settled", files)
    return module_lab.serve(
        *files_source("plain", plain),
        *files_source("settled", settled, defaults={"nulls": ["n/a"]}, tables=options),
    )


def error_of(client, sql):
    with pytest.raises(QueryError) as caught:
        client.rows(sql)
    return str(caught.value)


@pytest.mark.parametrize("name", RIGHT)
def test_the_right_value_needs_no_option(client, name):
    rows = client.rows(f'SELECT * FROM plain."{stem(name)}"')
    assert rows == RIGHT[name][1]
    assert [list(map(type, row)) for row in rows] == [list(map(type, r)) for r in RIGHT[name][1]]


@pytest.mark.parametrize("name", SETTLED)
def test_an_error_names_the_option_that_settles_it(client, name):
    _, words, _, rows = SETTLED[name]
    error = error_of(client, f'SELECT * FROM plain."{stem(name)}"')
    assert [word for word in [name, *words] if word not in error] == [], error
    assert client.rows(f'SELECT * FROM settled."{stem(name)}"') == rows


@pytest.mark.parametrize("name", REFUSED)
def test_a_bad_file_fails_by_name(client, name):
    error = error_of(client, f'SELECT * FROM plain."{stem(name)}"')
    assert name in error
    assert REFUSED[name][1] in error


@pytest.mark.parametrize("name", LATE)
def test_a_late_row_is_never_null(client, name):
    error = error_of(client, f"SELECT count(n) FROM late_{name}")
    words = [f"late_{name}.csv", LATE_LINE, LATE[name], f"files.tables.late_{name}.columns.n"]
    assert [word for word in words if word not in error] == [], error


def test_options_settle_a_late_row(client):
    assert client.value("SELECT sum(n) FROM typed") == Decimal("4501.5")
    assert client.rows("SELECT count(*), count(n) FROM settled.nulls") == [(4501, 4500)]


def test_the_first_accent_may_come_late(client):
    assert client.value("SELECT max(pad) FROM late_accent") == "é"


def test_every_column_has_a_name_of_its_own(client):
    assert client.table("SELECT * FROM names").column_names == ["a", "A_2", "column_3", "b c"]


def test_each_visible_sheet_is_a_table(client):
    at = datetime.datetime(2026, 1, 2, 3, 4)
    assert client.rows("SELECT * FROM book_north") == [(Decimal("0.3"), at)]
    assert client.rows("SELECT * FROM book_south") == [(Decimal("1.3"), at)]
    assert "book_secret" in error_of(client, "SELECT * FROM book_secret")


def test_a_type_for_a_missing_column_is_reported(client):
    assert "files.tables.typo.columns.b" in error_of(client, "SELECT * FROM typo")


@pytest.mark.parametrize(
    ("options", "field"),
    [({"delimiter": "ab"}, "delimiter"), ({"columns": {"a": "decimal(99,1)"}}, "columns.a")],
)
def test_a_bad_option_is_refused_by_its_field(lab, options, field):
    manifest = lab.manifest(*files_source("lake", lab.folder, tables={"t": options}))
    assert f"files.tables.t.{field}" in tributary("check", "-f", manifest, status=1).stderr
