"""Draws the README's chart from the first table of queries in a text that `make bench` printed.

python -m bench.chart < ../docs/performance.md > ../docs/tpch.svg
"""

import re
import sys
from collections.abc import Iterator

PEER = "duckdb"
SYSTEMS = {"Tributary": "#1f77b4", "DuckDB, postgres extension": "#e0a030"}
WIDTH, HEIGHT, LEFT, TOP, BOTTOM = 880, 300, 40, 50, 270


def read_seconds(text: str) -> dict[str, tuple[float, float]]:
    """By query: the seconds of the table's first system, and those of the peer."""
    for table in re.findall(r"(?m)(?:^\|.*\|\n?)+", text):
        titles, _, *rows = (
            [cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()
        )
        times = [at for at, title in enumerate(titles) if title.endswith(" s")]
        peer = [at for at in times if titles[at].lower().startswith(PEER)]
        queries = [row for row in rows if re.fullmatch(r"Q\d+", row[0])]
        if peer and queries:
            return {row[0]: (float(row[times[0]]), float(row[peer[0]])) for row in queries}
    raise ValueError(f"there is no table of queries with a column for {PEER}")


def _text(x: float, y: float, words: object, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{words}</text>'


def _box(x: float, y: float, width: float, height: float, colour: str) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}"'
    return f'<rect {place} fill="{colour}"/>'


def draw(seconds: dict[str, tuple[float, float]]) -> Iterator[str]:
    yield (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}"'
        ' font-family="sans-serif" font-size="12" fill="#333">'
    )
    yield _box(0, 0, WIDTH, HEIGHT, "white")
    yield _text(
        LEFT, 24, "TPC-H over two PostgreSQL servers, in seconds (lower is better)", "start"
    )
    for position, (name, colour) in enumerate(SYSTEMS.items()):
        x = WIDTH - 300 + 100 * position
        yield _box(x, 14, 12, 12, colour) + _text(x + 17, 24, name, "start")

    longest = max(map(max, seconds.values()))
    step = next(step for step in (0.1, 0.5, 1, 2, 5, 10, 50, longest) if longest / step <= 8)
    lines = int(longest / step) + 1
    scale = (BOTTOM - TOP) / (lines * step)
    for line in range(lines + 1):
        y = BOTTOM - line * step * scale
        yield _box(LEFT, y, WIDTH - LEFT - 10, 1, "#ddd")
        yield _text(LEFT - 6, y + 4, f"{line * step:g}", "end")

    slot = (WIDTH - LEFT - 10) / len(seconds)
    for position, (query, times) in enumerate(seconds.items()):
        middle, bar = LEFT + (position + 0.5) * slot, 0.36 * slot
        for edge, time, colour in zip((middle - bar, middle), times, SYSTEMS.values(), strict=True):
            yield _box(edge, BOTTOM - time * scale, bar, time * scale, colour)
        yield _text(middle, BOTTOM + 18, query)
    yield "</svg>"


if __name__ == "__main__":
    try:
        print("\n".join(draw(read_seconds(sys.stdin.read()))))
    except ValueError as error:
        sys.exit(f"cannot draw the chart: {error}")
