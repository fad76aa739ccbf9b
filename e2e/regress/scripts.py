"""Fetches the scripts, which Debian has in PostgreSQL's source package, and splits them up."""

import functools
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from harness import CACHE
from harness.debian import upstream_source

_TOKEN = re.compile(
    r"""--[^\n]* | /\*.*?\*/ | \b[eE]'(?:[^'\\]|\\.|'')*' | '[^']*' | "[^"]*"
    | (\$(?:[a-zA-Z_]\w*)?\$).*?\1 | \\[^\n]* | \w+ | \s+ | .""",
    re.DOTALL | re.VERBOSE,
)


@dataclass(frozen=True)
class Statement:
    line: int
    sql: str
    # The input of a COPY.
    data: str | None = None


@functools.cache
def _folder() -> Path:
    folder = CACHE / "regress"
    if not folder.exists():
        archive = upstream_source("bookworm", "postgresql-15")
        partial = folder.with_suffix(".partial")
        partial.mkdir(exist_ok=True)
        wanted = ["--strip-components=4", "--wildcards", "*/src/test/regress/*"]
        subprocess.run(["tar", "-xf", archive, "-C", partial, *wanted], check=True)
        partial.rename(folder)
    return folder


def outline(sql: str) -> str:
    """The text in lower case, with blanks for whatever is quoted, in brackets or a comment."""
    depth, parts = 0, []
    for token in (it[0] for it in _TOKEN.finditer(sql)):
        depth += token == "("
        is_shown = depth == 0 and re.fullmatch(r"\w+|\S", token)
        parts.append(token.lower() if is_shown else " " * len(token))
        depth -= token == ")"
    return "".join(parts)


def read_script(name: str) -> Iterator[Statement]:
    """Of psql's own commands, only those that name a file to copy have any effect."""
    text = (_folder() / "sql" / f"{name}.sql").read_text()
    at, start, depth, file = 0, None, 0, ""
    while found := _TOKEN.match(text, at):
        token, at = found[0], found.end()
        depth += (token == "(") - (token == ")")
        if token.startswith("\\"):
            file = "".join(re.findall(r"'/(data/.*)'", token)) or file
            start, depth = None, 0
        elif token == ";" and depth <= 0 and start is not None:
            sql, data, line = text[start : at - 1], None, text.count("\n", 0, start) + 1
            if re.match(r"copy\b.*\bfrom stdin", sql, re.IGNORECASE | re.DOTALL):
                end = text.find("\n\\.", at) + 1 or at
                data, at = text[at:end].partition("\n")[2], end
            elif ":'filename'" in sql:
                sql, data = sql.replace(":'filename'", "STDIN"), (_folder() / file).read_text()
            yield Statement(line, sql, data)
            start, depth = None, 0
        elif start is None and not re.match(r"\s|--|/\*|;", token):
            start = found.start()
