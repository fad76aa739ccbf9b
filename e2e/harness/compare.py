"""Whether two results are the same answer.

Numbers compare by value whatever their types, and exactly unless one of them is a float. A date
or a time equals its ISO text, so that expected rows can be written in YAML.
"""

import datetime
import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import pyarrow as pa

Row = tuple[Any, ...]
Rows = Sequence[Sequence[Any]]

_FLOAT_DIGITS = 1e-9
_SHOWN = 8


def rows_of(table: pa.Table) -> list[Row]:
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.date | datetime.time):
        return str(value)
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _same(left: Any, right: Any, tolerance: float) -> bool:
    if isinstance(left, tuple) and isinstance(right, tuple):
        return len(left) == len(right) and all(
            _same(a, b, tolerance) for a, b in zip(left, right, strict=True)
        )
    if not (_is_number(left) and _is_number(right)):
        return type(left) is type(right) and left == right
    if isinstance(left, float) or isinstance(right, float):
        both_nan = math.isnan(left) and math.isnan(right)
        return both_nan or math.isclose(left, right, rel_tol=_FLOAT_DIGITS, abs_tol=tolerance)
    return bool(left == right or abs(left - right) <= tolerance)


def _order(value: Any) -> tuple[Any, ...]:
    if isinstance(value, tuple):
        return (0, *map(_order, value))
    if _is_number(value) and not math.isnan(value):
        return (1, value)
    return (2, repr(value))


def _unmatched(
    actual: list[Row], expected: list[Row], tolerance: float
) -> tuple[list[Row], list[Row]]:
    """The rows of each side that have no partner. Sorting first makes most searches one step."""
    extra, missing = [], sorted(expected, key=_order, reverse=True)
    for row in sorted(actual, key=_order):
        nearest_first = reversed(range(len(missing)))
        partner = next((at for at in nearest_first if _same(row, missing[at], tolerance)), None)
        if partner is not None:
            del missing[partner]
            continue
        extra.append(row)
        if len(extra) > 100:
            break
    return extra, missing[::-1]


def difference(
    actual: Rows,
    expected: Rows,
    *,
    ordered: bool = False,
    subset: bool = False,
    tolerance: float = 0,
) -> str | None:
    """How the results differ, or None.

    With `subset`, expected rows may be missing. `tolerance` is the absolute error allowed in a
    number.
    """
    got, wanted = list(map(_plain, actual)), list(map(_plain, expected))
    extra, missing = _unmatched(got, wanted, tolerance)
    if extra or (missing and not subset):
        return (
            f"got {len(got)} rows, expected {len(wanted)}\n"
            f"  unexpected: {extra[:_SHOWN]}\n  missing:    {missing[:_SHOWN]}"
        )
    if ordered:
        for position, (row, wanted_row) in enumerate(zip(got, wanted, strict=True), 1):
            if not _same(row, wanted_row, tolerance):
                return f"the right rows out of order: row {position} is {row}, not {wanted_row}"
    return None


def assert_rows(
    actual: Rows, expected: Rows, *, ordered: bool = False, tolerance: float = 0
) -> None:
    if found := difference(actual, expected, ordered=ordered, tolerance=tolerance):
        raise AssertionError(found)
