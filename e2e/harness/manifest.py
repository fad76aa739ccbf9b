"""Tributary's resources, as the dictionaries that become a manifest."""

from typing import Any

from harness.sources import Source

Document = dict[str, Any]


def resource(kind: str, name: str, spec: Document) -> Document:
    return {
        "apiVersion": "tributary.dev/v1alpha1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": spec,
    }


def query_engine(name: str, source: Source, **spec: Any) -> Document:
    """Keyword arguments are further fields, such as `limits={"connections": 2}`."""
    return resource("QueryEngine", name, {**source.spec(), **spec})


def data_source(name: str, *engines: str | Document, **spec: Any) -> Document:
    """Each engine is a QueryEngine's name, or a whole entry of `spec.engines`."""
    entries = [{"name": engine} if isinstance(engine, str) else engine for engine in engines]
    return resource("DataSource", name, {"engines": entries, **spec})


def materialization(name: str, store: object, mode: str = "changes", **spec: Any) -> Document:
    """`store` is a path, or all of `spec.store`. `refresh` may add fields to the mode."""
    whole = store if isinstance(store, dict) else {"path": str(store)}
    refresh = {"mode": mode, **spec.pop("refresh", {})}
    return resource("Materialization", name, {**spec, "store": whole, "refresh": refresh})


def resources(**sources: Source) -> list[Document]:
    """For each source, a QueryEngine and a DataSource of its name."""
    return [
        document
        for name, source in sources.items()
        for document in (query_engine(name, source), data_source(name, name))
    ]
