"""Manifests and queries that the tests of several databases share."""

import json
from pathlib import Path
from typing import Any

from harness import Client, Document, Lab, QueryError, data_source, resource, tributary

PUSHDOWNS = ["off", "scan", "always", "auto"]


def documents(spec: Document, **source: Any) -> list[Document]:
    """A QueryEngine with `spec` and a DataSource over it, both called `db`."""
    return [resource("QueryEngine", "db", spec), data_source("db", "db", **source)]


def secret(key: str) -> Document:
    """Refers to a value given to `manifest`."""
    return {"secretKeyRef": {"name": "db", "key": key}}


def manifest(lab: Lab, spec: Document, **secrets: str) -> Path:
    kept = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "db"}, "stringData": secrets}
    return lab.manifest(kept, *documents(spec))


def query(path: Path, sql: str) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = json.loads(
        tributary("query", "-f", path, "--format", "json", sql).stdout
    )
    return rows


def fault(path: Path) -> str:
    """What `tributary check` says of a manifest that must have a fault."""
    result = tributary("check", "-f", path, status=1)
    return result.stdout + result.stderr


def rows_or_none(client: Client, sql: str) -> list[tuple[Any, ...]] | None:
    """For waiting until a query works."""
    try:
        return client.rows(sql)
    except QueryError:
        return None
