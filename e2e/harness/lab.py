"""The sources, manifests, servers and clients of one test, and their cleaning up."""

import itertools
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

import yaml

from harness.client import Client
from harness.manifest import Document, resources
from harness.process import scratch_folder
from harness.product import Server
from harness.sources import DRIVERS, KINDS, Postgres, PostgresServer, Source, Sqlite


class _Closable(Protocol):
    def close(self) -> None: ...


C = TypeVar("C", bound=_Closable)
S = TypeVar("S", bound=Source)
Environment = Mapping[str, str] | None


@dataclass(frozen=True)
class Cluster:
    planner: Server
    workers: list[Server]
    client: Client


class Lab(ExitStack):
    """Makes things, and closes them in reverse order when its `with` block ends."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = scratch_folder("lab")
        self.callback(shutil.rmtree, self.folder, ignore_errors=True)
        self._numbers = itertools.count(1)
        self._environment: dict[str, str] = {}

    def own(self, thing: C) -> C:
        """Has `thing` closed with the lab."""
        return self.enter_context(closing(thing))

    def source(self, kind: str, *statements: str) -> Source:
        """A new source of any kind in `KINDS` or `DRIVERS`, in which `statements` have run."""
        return self._filled((KINDS | DRIVERS)[kind](), statements)

    def postgres(self, *statements: str, server: PostgresServer | None = None) -> Postgres:
        """A new database, by default on the first of the servers that all tests share."""
        return self._filled(Postgres(server), statements)

    def sqlite(self, *statements: str) -> Sqlite:
        return self._filled(Sqlite(), statements)

    def _filled(self, source: S, statements: Sequence[str]) -> S:
        self.own(source).execute(*statements)
        self._environment |= source.environment()
        return source

    def manifest(self, *documents: Document, **sources: Source) -> Path:
        """A file with `documents`, and a QueryEngine and a DataSource for each of `sources`."""
        path = self.folder / f"manifest-{next(self._numbers)}.yaml"
        path.write_text(yaml.safe_dump_all([*documents, *resources(**sources)], sort_keys=False))
        return path

    def planner(
        self,
        manifest: Path,
        *flags: str | Path,
        workers: Iterable[Server] = (),
        env: Environment = None,
    ) -> Server:
        worker_flags = [part for worker in workers for part in ("--worker", worker.address)]
        return self._server("planner", ["-f", manifest, *worker_flags, *flags], env)

    def worker(self, manifest: Path, *flags: str | Path, env: Environment = None) -> Server:
        return self._server("worker", ["-f", manifest, *flags], env)

    def replicator(self, manifest: Path, *flags: str | Path, env: Environment = None) -> Server:
        return self._server("replicator", ["-f", manifest, *flags], env)

    def _server(self, role: str, arguments: Sequence[str | Path], env: Environment) -> Server:
        server = self.own(Server(role, arguments, {**self._environment, **(env or {})}))
        server.wait_ready()
        return server

    def connect(
        self, planner: Server, options: Mapping[str, str] | None = None, **settings: object
    ) -> Client:
        return self.own(Client(planner.url, options, **settings))

    def cluster(
        self, manifest: Path, *flags: str | Path, workers: int = 2, env: Environment = None
    ) -> Cluster:
        """A planner and workers, all started with `flags`, and a client."""
        started = [self.worker(manifest, *flags, env=env) for _ in range(workers)]
        planner = self.planner(manifest, *flags, workers=started, env=env)
        return Cluster(planner, started, self.connect(planner))

    def serve(self, *documents: Document, **sources: Source) -> Client:
        """A client of a new planner without workers, whose manifest has these arguments."""
        return self.connect(self.planner(self.manifest(*documents, **sources)))
