"""Typed scalar expressions. In a form, `<kind>` is any expression and `<a|b>` a choice of text.

A quotient or an average of decimals may have other places than PostgreSQL's, and `extract` has
another type, so the forms round or cast those. Decimals and floats never become text, since a
column has one scale and the two zeros are equal. No form divides by zero or takes the root of a
negative.
"""

import re
from random import Random

from differential.tables import values_of
from differential.tree import Sql, sql

# The columns that an expression may use: their text and their kind.
Scope = list[tuple[str, str]]

KINDS = ["int", "int", "int", "text", "text", "decimal", "float", "date", "timestamp", "bool"]
_LITERALS = {
    "int": ["1", "0", "2", "3", "(-1)", "7", "100", "2147483647", "9007199254740993"],
    "decimal": ["2.5", "0.1", "1.99", "2.00", "(-0.005)", "0.333"],
    "float": [f"CAST({it} AS FLOAT8)" for it in ("1", "0", "0.1", "2.5", "'NaN'")],
    "text": values_of("s"),
    "date": [f"DATE {value}" for value in values_of("d")],
    "timestamp": [f"TIMESTAMP {value}" for value in values_of("ts")],
    "bool": ["true", "false"],
}
_QUOTED = {
    "int": ["'1'", "'2'", "'-7'"],
    "decimal": ["'2.5'", "'1.995'", "'2'"],
    "float": ["'0.1'", "'2'", "'NaN'"],
    "text": values_of("s"),
    "date": values_of("d"),
    "timestamp": values_of("ts"),
    "bool": ["'t'", "'false'"],
}
_PRINTABLE = ["int", "text", "date", "timestamp", "bool"]
COMPARISON = "<=|=|!=|‹|‹=|›|›=>"
_PATTERN = "<'a%'|'%b'|'_'|'A_'|'%'|''|'é%'|'\\%'|'%\\\\%'|'a '|'%a%'>"
_INTERVAL = "INTERVAL <'1 month'|'1 year'|'3 days'|'36 hours'|'1 month 1 day'>"
_SMALL = "<0|1|2|3|-1>"

# `same` is the kind being made, and `any` one other kind, the same throughout the form.
# `guarded` is one integer column, and `quoted` a literal that takes its neighbour's type.
_ANY_KIND = [
    "coalesce(<same>, <same>)",
    "nullif(<same>, <same>)",
    "CASE WHEN <bool> THEN <same> ELSE <same> END",
    "CASE <any> WHEN <any> THEN <same> END",
    "<greatest|least>(<same>, <same>)",
    "coalesce(<same>, <quoted same>)",
    "CASE WHEN <bool> THEN <same> ELSE <quoted same> END",
]
_FORMS = {
    "int": [
        "(<int> <+|-|*> <int>)",
        "(<int> </|%> <2|3|-2|nullif(1, 1)>)",
        "(<int> </|%> nullif(<int>, 0))",
        "(<int> & <int>)",
        "<abs|->(<int>)",
        "<length|octet_length|ascii>(<text>)",
        "strpos(<text>, <text>)",
        "CAST(extract(<year|month|day|dow|doy|quarter|week> FROM <date>) AS INT)",
        "CAST(extract(<year|day|hour|minute> FROM <timestamp>) AS INT)",
        "CAST(<decimal> AS <INT|BIGINT>)",
        "CAST(<bool> AS INT)",
        "CAST(<int> AS BIGINT)",
        "CASE WHEN <guarded> != 0 THEN 10 / <guarded> ELSE <int> END",
        "(<int> + '2')",
    ],
    "decimal": [
        "(<decimal> <+|-|*> <decimal>)",
        "(<decimal> <+|*> <int>)",
        "(<decimal> % nullif(<decimal>, 0))",
        "round(<decimal> % 1000 / <3|7|0.3>, <2|10>)",
        "round(<int> % 1000 / 3.0, <2|10>)",
        "round(<decimal> % 1000 / nullif(<decimal>, 0), 6)",
        "round(100.0 * (<int> % 1000) / nullif(<int>, 0), 2)",
        "round((<decimal> % 100 / 7) * (<int> % 100 / 0.3), 4)",
        "trunc(<decimal>, 1)",
        "round(CAST(<int> % 1000000 AS NUMERIC) / 7, 4)",
        "<abs|round|floor|ceil|->(<decimal>)",
        "round(<decimal>, <1|-1>)",
        "CAST(<decimal> AS <DECIMAL(20,1)|DECIMAL(30,5)>)",
        "CAST(<int> AS DECIMAL(22,2))",
    ],
    "float": [
        "(<float> <+|-|*> <float>)",
        "(<float> / nullif(<float>, 0))",
        "(<float> <+|*> <int>)",
        "<abs|round|floor|ceil|trunc|->(<float>)",
        "sqrt(abs(<float>))",
        "CAST(<int> AS DOUBLE PRECISION)",
        "CAST(CAST(<int> AS REAL) AS FLOAT8)",
        "CAST(<decimal> AS FLOAT8)",
    ],
    "text": [
        "<lower|upper|trim|ltrim|rtrim|reverse|initcap>(<text>)",
        "(<text> ‖ <text>)",
        "concat(<text>, <printable>)",
        f"substr(<text>, {_SMALL})",
        f"substr(<text>, {_SMALL}, <0|1|2>)",
        f"<left|right|repeat>(<text>, {_SMALL})",
        "<lpad|rpad>(<text>, <1|4>)",
        "replace(<text>, <text>, <text>)",
        "btrim(<text>, <text>)",
        "split_part(<text>, <text>, <1|2>)",
        "CAST(<printable> AS VARCHAR)",
    ],
    "date": ["CAST(<timestamp> AS DATE)", f"CAST(<date> <+|-> {_INTERVAL} AS DATE)"],
    "timestamp": [
        "CAST(<date> AS TIMESTAMP)",
        f"(<date> <+|-> {_INTERVAL})",
        f"(<timestamp> <+|-> {_INTERVAL})",
        "date_trunc(<'year'|'quarter'|'month'|'week'|'day'|'second'>, <timestamp>)",
    ],
    "bool": [
        *[f"(<any> {COMPARISON} <any>)"] * 6,
        f"(<int> {COMPARISON} <decimal>)",
        f"(<float> {COMPARISON} <int>)",
        f"(<date> {COMPARISON} <timestamp>)",
        *["(<bool> <AND|OR> <bool>)"] * 3,
        "(NOT <bool>)",
        "(<any> IS <NULL|NOT NULL>)",
        "(<bool> IS <TRUE|NOT TRUE|FALSE|NOT FALSE|UNKNOWN>)",
        "(<any> IS <DISTINCT|NOT DISTINCT> FROM <any>)",
        "(<any> <BETWEEN|NOT BETWEEN> <any> AND <any>)",
        "(<any> <IN|NOT IN> (<any>, <any>))",
        "(<any> <IN|NOT IN> (<constant>, <constant>, <constant>, <constant>))",
        f"(<text> <LIKE|NOT LIKE|ILIKE> {_PATTERN})",
        "(<text> <~|~*|!~> <'^a'|'b$'|'\\w'|'[A-Z]'>)",
        "starts_with(<text>, <text>)",
        "(<any> IS <DISTINCT|NOT DISTINCT> FROM <any> <AND|OR> <bool>)",
        f"(<any> {COMPARISON} <quoted any>)",
        "(<any> <IN|NOT IN> (<quoted any>, <quoted any>))",
        "(<int> <= ANY|!= ALL|› ALL> (<'{1,3}'|'{0,NULL}'>))",
        # Without `coalesce`, PostgreSQL 15 gives this a value in rows that an outer join made up.
        "coalesce(<int> <= ANY|!= ALL|› ALL> ('{}'), NULL)",
        f"((<int>, <any>) {COMPARISON} (<int>, <any>))",
        "((<int>, <any>) IS <DISTINCT|NOT DISTINCT> FROM (<int>, <any>))",
        "((<int>, <any>) <IN|NOT IN> ((<int>, <any>), (<1|2|NULL>, <constant>)))",
    ],
}
# Stand-ins for the characters that delimit holes.
_OPERATORS = str.maketrans({"‹": "<", "›": ">", "‖": "||"})


class Expressions:
    def __init__(self, random: Random) -> None:
        self._random = random

    def column(self, kind: str, scope: Scope) -> Sql:
        """A column of the kind, or a literal if there is none."""
        names = [name for name, its_kind in scope if its_kind == kind]
        return sql(self._random.choice(names)) if names else self._literal(kind)

    def _literal(self, kind: str) -> Sql:
        if self._random.random() < 0.04:
            return sql(f"nullif({_LITERALS[kind][0]}, {_LITERALS[kind][0]})")
        return sql(self._random.choice(_LITERALS[kind]))

    def any(self, kind: str, scope: Scope, depth: int) -> Sql:
        if depth <= 0:
            leaf = self.column(kind, scope) if self._random.random() < 0.75 else self._literal(kind)
            return leaf.or_else(simplest(kind))
        forms = _FORMS[kind] if self._random.random() < 0.8 else _ANY_KIND
        return self.fill(self._random.choice(forms), kind, scope, depth - 1)

    def fill(self, form: str, kind: str, scope: Scope, depth: int) -> Sql:
        """An expression of `kind` in the given form, whose holes are at most `depth` deep."""
        choose = self._random.choice
        aliases = {"same": kind, "any": choose(KINDS), "printable": choose(_PRINTABLE)}
        guarded = choose([name for name, its_kind in scope if its_kind == "int"] or ["2"])
        parts: list[Sql | str] = []
        simpler = [simplest(kind)]
        for at, piece in enumerate(re.split(r"<([^<>]+)>", form)):
            if at % 2 == 0 or "|" in piece:
                parts.append(self._random.choice(piece.split("|")).translate(_OPERATORS))
            elif piece == "guarded":
                parts.append(guarded)
            elif piece.startswith("quoted "):
                parts.append(choose(_QUOTED[aliases[piece.removeprefix("quoted ")]]))
            elif piece == "constant":
                parts.append(self._literal(aliases["any"]))
            else:
                hole_kind = aliases.get(piece, piece)
                hole = self.any(hole_kind, scope, self._random.randint(0, depth))
                parts.append(hole)
                simpler += [hole] * (hole_kind == kind)
        return Sql(tuple(parts), tuple(simpler))


def simplest(kind: str) -> Sql:
    return sql(_LITERALS[kind][0])
