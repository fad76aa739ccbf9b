"""A second Tributary, in front of a PostgreSQL database."""

from typing import Any

import yaml

from harness.process import scratch_folder
from harness.product import Server
from harness.sources.postgres import Postgres
from harness.sources.source import Source


class FlightSql(Source):
    """Its planner starts with `flags` when its spec is first asked for."""

    pushes = Source.pushes | {"OVER"}

    def __init__(self, *flags: str) -> None:
        self.database = Postgres()
        self._flags = flags
        self._server: Server | None = None

    def execute(self, *statements: str) -> None:
        self.database.execute(*statements)

    @property
    def server(self) -> Server:
        if self._server is None:
            common = {"apiVersion": "tributary.dev/v1alpha1", "metadata": {"name": "far"}}
            specs = {
                "QueryEngine": self.database.spec(),
                "DataSource": {"engines": [{"name": "far"}]},
            }
            manifest = scratch_folder("far") / "manifest.yaml"
            documents = [{**common, "kind": kind, "spec": spec} for kind, spec in specs.items()]
            manifest.write_text(yaml.safe_dump_all(documents))
            self._server = Server("planner", ["-f", manifest, *self._flags])
            self._server.wait_ready()
        return self._server

    def spec(self, **fields: Any) -> dict[str, Any]:
        return {"flightSql": {"url": self.server.url, **fields}}

    def close(self) -> None:
        if self._server:
            self._server.close()
        self.database.close()
