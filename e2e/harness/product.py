"""The `tributary` binary: finding it, running a command, and running a planner or a worker."""

import functools
import json
import os
import subprocess
import urllib.error
import urllib.request
from collections.abc import Mapping, Sequence
from pathlib import Path

from harness.process import LOOPBACK, Process, accepts_connections, free_port

REPOSITORY = Path(__file__).resolve().parents[2]
CACHE = Path.home() / ".cache" / "tributary"


@functools.cache
def binary() -> Path:
    """The program named by `TRIBUTARY_BIN`, or else a debug build of this checkout."""
    if given := os.environ.get("TRIBUTARY_BIN"):
        return Path(given).resolve(strict=True)
    return _built("tributary")


@functools.cache
def example(name: str) -> Path:
    """A debug build of one of the workspace's example programs."""
    return _built(name, "--example", name)


def _built(name: str, *flags: str) -> Path:
    build = ["cargo", "build", "--workspace", "--message-format=json-render-diagnostics", *flags]
    output = subprocess.run(build, cwd=REPOSITORY, check=True, stdout=subprocess.PIPE).stdout
    built = (json.loads(line).get("executable") for line in output.splitlines())
    return next(Path(path) for path in built if path and Path(path).name == name)


def environment(extra: Mapping[str, str] | None = None) -> dict[str, str]:
    """Ours, without the variables that would set the product's flags behind a test's back."""
    ours = {name: value for name, value in os.environ.items() if not name.startswith("TRIBUTARY_")}
    return {**ours, **(extra or {})}


def tributary(
    *arguments: str | Path,
    status: int | None = 0,
    stdin: str = "",
    env: Mapping[str, str] | None = None,
    cwd: Path | None = None,
    timeout: float = 120,
) -> subprocess.CompletedProcess[str]:
    """Runs one command, which must exit with `status` unless that is None."""
    result = subprocess.run(
        [binary(), *arguments],
        input=stdin,
        env=environment(env),
        cwd=cwd,
        timeout=timeout,
        capture_output=True,
        text=True,
    )
    if status is not None and result.returncode != status:
        raise AssertionError(
            f"{arguments} exited with {result.returncode}, not {status}:\n"
            f"{result.stdout}{result.stderr}"
        )
    return result


class Server(Process):
    """A planner, a worker or a replicator, on loopback ports of its own."""

    def __init__(
        self,
        role: str,
        arguments: Sequence[str | Path],
        env: Mapping[str, str] | None = None,
        serves_http: bool = True,
        program: Path | None = None,
    ) -> None:
        self.port = free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self.url = f"grpc://{self.address}"
        self.http_address = f"{LOOPBACK}:{free_port()}"
        self._serves_queries = role != "replicator"
        listen = ["--listen", self.address] * self._serves_queries
        listen += ["--http-listen", self.http_address] * serves_http
        command: list[str | Path] = [program or binary(), role, *listen, *arguments]
        super().__init__(f"{role} {self.address}", command, env=environment(env))

    def wait_ready(self) -> None:
        if self._serves_queries:
            self.wait_for(lambda: accepts_connections(self.port), "accepting connections")
        else:
            self.wait_for(self.ready, "being ready")

    def start(self) -> None:
        super().start()
        self.wait_ready()

    def ready(self) -> bool:
        try:
            return self.http("/readyz")[0] == 200
        except OSError:
            return False

    def http(self, path: str) -> tuple[int, str]:
        """The status and body of `/healthz`, `/readyz` or `/metrics`."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://{self.http_address}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as refusal:
            return refusal.code, refusal.read().decode()
