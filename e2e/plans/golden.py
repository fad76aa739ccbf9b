"""Plans TPC-H from `statistics.json`. `python -m plans.golden` rewrites the golden files.

Given a manifest, it first records the statistics of the tables that those engines hold.
"""

import functools
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml

from harness import data_source, resource
from harness.product import example
from tpc.tpch import Tpch

HERE = Path(__file__).parent
STATISTICS = HERE / "statistics.json"
TPCH = Tpch(1)
LAYOUTS = ["paper", "orders"]
ENGINES = ["one", "two"]


def run(*arguments: str | Path) -> Any:
    return json.loads(subprocess.check_output([example("plans"), *arguments]))


@functools.cache
def plans(layout: str, pushdown: str = "auto") -> dict[int, str]:
    """By query. Statements are left out: they have their own tests, and hide the shape."""
    tables = json.loads(STATISTICS.read_text())
    for name, table in tables.items():
        table["schema"] = table["authority"]["engine"] = ENGINES[name not in TPCH.layouts[layout]]
    sources = {"tpch": {"tables": tables, "unreadable": {}}}
    catalog = {"engines": {}, "sources": sources, "rules": {"views": {}, "policies": {}}}
    unreachable = {"postgres": {"host": "tpch.invalid", "database": "tpch", "user": "nobody"}}
    resources = [resource("QueryEngine", name, unreachable) for name in ENGINES]
    with tempfile.TemporaryDirectory() as scratch:
        manifest, recorded = Path(scratch, "engines.yaml"), Path(scratch, "catalog.json")
        manifest.write_text(yaml.safe_dump_all([*resources, data_source("tpch", *ENGINES)]))
        recorded.write_text(json.dumps(catalog))
        explained = run(manifest, recorded, pushdown, *TPCH.queries.values())
    shapes = (re.sub(r"(?m)^.*(sql|not pushed): .*\n", "", plan) for plan in explained)
    return dict(zip(TPCH.queries, shapes, strict=True))


def text(layout: str) -> str:
    return "\n".join(f"Q{number}\n{plan}\n" for number, plan in plans(layout).items())


def record(manifest: str) -> None:
    sources = run(manifest)["sources"].values()
    tables = {name: table for source in sources for name, table in source["tables"].items()}
    lines = (f"{json.dumps(name)}: {json.dumps(table)}" for name, table in sorted(tables.items()))
    STATISTICS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for given in sys.argv[1:]:
        record(given)
    for name in LAYOUTS:
        (HERE / f"{name}.txt").write_text(text(name))
