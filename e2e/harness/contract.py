"""Whether an Arrow result is the answer that PostgreSQL printed.

Only these may differ: the padding of `char(n)`, a decimal's trailing zeros, the last digits of a
quotient or of a float, and how a difference of timestamps is shared between days and hours.
"""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import psycopg
import pyarrow as pa
from psycopg.pq import ExecStatus

from harness.compare import Row

_DAY = 86_400 * 10**9
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_QUOTIENT_DIGITS = 16
_SHOWN = 300
_MOMENT = re.compile(r"(\d+)-(\d\d)-(\d\d)(?: ([\d:.]+)(?:\+00)?)?( BC)?")
_ARRAY_PART = re.compile(r'[{}]|"(?:[^"\\]|\\.)*"|[^{},"]+', re.DOTALL)
_FIELD = re.compile(r'("(?:[^"\\]|\\.|"")*"|[^,"]*)[,)]', re.DOTALL)
# The Arrow types that PostgreSQL's own may arrive as. Any other is text, a list or a struct.
_KINDS = {
    **dict.fromkeys(["int2", "int4", "int8", "numeric", "float4", "float8"], "u?int|dec|float|dou"),
    "oid": "u?int|string",
    "bool": "bool",
    "bytea": ".*binary",
    "date": "date",
    "time": r"time\d",
    "timestamp": r"timestamp\[\w+\]",
    "timestamptz": "timestamp.*tz=",
    "interval": "month_day_nano|duration",
}


@dataclass(frozen=True)
class Printed:
    """PostgreSQL's answer: the name of each column's type, and the values as text."""

    types: list[str]
    rows: list[tuple[str | None, ...]]


def printed(connection: psycopg.Connection[Row], sql: str) -> Printed:
    result = connection.execute(sql.encode()).pgresult
    if result is None or result.status != ExecStatus.TUPLES_OK:
        raise psycopg.ProgrammingError("not a query")
    columns = range(result.nfields)
    known = (connection.adapters.types.get(result.ftype(at)) for at in columns)
    values = ((result.get_value(row, at) for at in columns) for row in range(result.ntuples))
    return Printed(
        [
            "" if it is None else it.name + "[]" * (it.oid != result.ftype(at))
            for at, it in enumerate(known)
        ],
        [tuple(None if it is None else it.decode() for it in row) for row in values],
    )


def _clock(text: str) -> int:
    hours, minutes, seconds = text.lstrip("+-").split(":")
    length = int(((int(hours) * 60 + int(minutes)) * 60 + Decimal(seconds)) * 10**9)
    return -length if text.startswith("-") else length


def _moment(text: str) -> int:
    found = _MOMENT.fullmatch(text)
    if not found:
        raise ValueError(text)
    # The calendar repeats every 400 years, and Python's ends in 9999.
    cycles, year = divmod((1 - int(found[1]) if found[5] else int(found[1])) - 2000, 400)
    day = datetime.date(2000 + year, int(found[2]), int(found[3])) - datetime.date(1970, 1, 1)
    return (day.days + cycles * 146_097) * _DAY + _clock(found[4] or "0:0:0")


def _interval(text: str) -> tuple[int, int, int]:
    counts = {unit: int(count) for count, unit in re.findall(r"(\S+) (year|mon|day)", text)}
    months = counts.get("year", 0) * 12 + counts.get("mon", 0)
    return months, counts.get("day", 0), _clock(text.split()[-1]) if ":" in text else 0


def _unquoted(text: str) -> str:
    quoted = text.startswith('"')
    return re.sub(r'\\(.)|"(")', r"\1\2", text[1:-1], flags=re.DOTALL) if quoted else text


def _elements(text: str) -> list[Any]:
    stack: list[list[Any]] = [[]]
    for part in _ARRAY_PART.findall(text[text.index("{") :]):
        if part == "{":
            stack.append([])
        elif part == "}":
            stack[-2].append(stack.pop())
        else:
            stack[-1].append(None if part == "NULL" else _unquoted(part))
    return list(stack[0][0])


def _read(text: Any, arrow: pa.DataType, name: str) -> Any:
    """What PostgreSQL printed, in the form that `_value` gives to a value of the Arrow type."""
    kind = str(arrow)
    if text is None:
        return None
    if "list" in kind.partition("<")[0]:
        elements = text if isinstance(text, list) else _elements(text)
        return tuple(_read(it, arrow.value_type, name.removesuffix("[]")) for it in elements)
    if not re.match(_KINDS.get(name, ""), kind) or not isinstance(text, str):
        raise ValueError(text)
    if kind.startswith("struct"):
        fields = _FIELD.findall(text, 1) if arrow.num_fields else []
        pairs = zip(fields, arrow, strict=True)
        return tuple(_read(_unquoted(it) if it else None, of.type, "") for it, of in pairs)
    if kind == "bool":
        return {"t": True, "f": False}[text]
    if pa.types.is_floating(arrow):
        return float(text)
    if re.match("u?int|decimal", kind):
        return float(text) if name.startswith("float") else Decimal(text)
    if "binary" in kind:
        return bytes.fromhex(text.removeprefix("\\x"))
    if re.match("date|timestamp", kind):
        return _moment(text)
    if kind.startswith("time"):
        return _clock(text)
    if kind.startswith("duration"):
        months, days, nanoseconds = _interval(text)
        return text if months else days * _DAY + nanoseconds
    if kind.startswith("month_day_nano"):
        return _interval(text)
    return text.rstrip(" ") if name == "bpchar" else text


def _value(scalar: pa.Scalar) -> Any:
    kind = str(scalar.type)
    if not scalar.is_valid:
        return None
    if "list" in kind.partition("<")[0]:
        return tuple(map(_value, scalar.values))
    if kind.startswith("struct"):
        return tuple(_value(scalar[at]) for at in range(len(scalar)))
    if kind.startswith("date"):
        return scalar.value * (_DAY if kind.startswith("date32") else 10**6)
    if re.match("time|duration", kind):
        return scalar.value * _NANOSECONDS[scalar.type.unit]
    return tuple(scalar.value) if kind.startswith("month_day_nano") else scalar.as_py()


def _same(ours: Any, theirs: Any, float_error: float) -> bool:
    if ours == theirs:
        return True
    if isinstance(ours, tuple) and isinstance(theirs, tuple):
        pairs = zip(ours, theirs, strict=False)
        return len(ours) == len(theirs) and all(_same(a, b, float_error) for a, b in pairs)
    if isinstance(theirs, float) and ours is not None:
        both_nan = math.isnan(ours) and math.isnan(theirs)
        return both_nan or math.isclose(ours, theirs, rel_tol=float_error)
    if isinstance(theirs, Decimal) and theirs.is_finite() and ours is not None:
        # PostgreSQL gives a quotient at least 16 digits, and we give it at least 16 places.
        _, digits, exponent = theirs.as_tuple()
        has_places = int(exponent) < 0 or ours != int(ours)
        is_quotient = has_places and max(len(digits), -int(exponent)) >= _QUOTIENT_DIGITS
        error = max(abs(theirs) * 10, Decimal(1)).scaleb(-_QUOTIENT_DIGITS)
        return is_quotient and bool(abs(ours - theirs) <= error)
    return False


def _order(value: Any) -> tuple[Any, ...]:
    if isinstance(value, tuple):
        return (0, *map(_order, value))
    if isinstance(value, int | float | Decimal) and value == value:
        return (1, float(f"{value:.6g}"), value)
    return (2, repr(value))


def disagreement(table: pa.Table, answer: Printed, *, ordered: bool) -> str | None:
    """How the table differs from PostgreSQL's answer, or None."""
    shape = (len(answer.rows), len(answer.types))
    if table.shape != shape:
        return f"{table.shape} rows and columns, not {shape}"
    types = list(zip(table.schema.types, answer.types, strict=True))
    theirs: list[Row] = []
    for texts in answer.rows:
        try:
            theirs.append(tuple(_read(it, *of) for it, of in zip(texts, types, strict=True)))
        except (ValueError, LookupError, ArithmeticError):
            return f"{[str(it) for it, _ in types]} cannot hold {answer.types} {texts}"[:_SHOWN]
    ours: list[Row] = list(zip(*(map(_value, it) for it in table.columns), strict=True))
    if not ordered:
        ours.sort(key=_order)
        theirs.sort(key=_order)
    errors: Sequence[float] = [
        1e-6 if name.startswith("float4") or re.search(r"\bfloat\b", str(arrow)) else 1e-12
        for arrow, name in types
    ]
    for number, (row, wanted) in enumerate(zip(ours, theirs, strict=False), 1):
        for at, (a, b) in enumerate(zip(row, wanted, strict=True)):
            if not _same(a, b, errors[at]):
                return f"row {number}, column {at + 1}: {a!r:.{_SHOWN}}, not {b!r:.{_SHOWN}}"
    return None
