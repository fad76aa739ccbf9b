"""VirtualViews and AccessPolicies, as the dictionaries that become a manifest."""

from typing import Any

from harness.manifest import Document, resource


def view(name: str, sql: str, **spec: Any) -> Document:
    return resource("VirtualView", name, {"sql": sql, **spec})


def policy(name: str, *grants: Document, **subjects: Any) -> Document:
    return resource("AccessPolicy", name, {**subjects, "grants": list(grants)})
