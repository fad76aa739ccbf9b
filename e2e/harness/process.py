"""Background processes, their ports and logs, and waiting for things with a deadline."""

import atexit
import functools
import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import ClassVar, TypeVar

T = TypeVar("T")

LOOPBACK = "127.0.0.1"
_ports_given: set[int] = set()


def free_port() -> int:
    """A loopback port below the range from which the kernel numbers outgoing connections."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        if port in _ports_given:
            continue
        with socket.socket() as probe:
            try:
                probe.bind((LOOPBACK, port))
            except OSError:
                continue
        _ports_given.add(port)
        return port


def accepts_connections(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def wait_until(condition: Callable[[], T | None], what: str, timeout: float = 60) -> T:
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.02)
    return result


def cpu_seconds_of(pid: int) -> float:
    """Nothing if it has ended: its parent then counts its time."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except FileNotFoundError:
        return 0
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")


@functools.cache
def _scratch_root() -> Path:
    root = Path(tempfile.mkdtemp(prefix="tributary-e2e-"))
    root.chmod(0o755)
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def scratch_folder(prefix: str) -> Path:
    """A new folder that a server's own user can reach. It is removed at exit."""
    folder = Path(tempfile.mkdtemp(prefix=f"{prefix}-", dir=_scratch_root()))
    folder.chmod(0o755)
    return folder


class Process:
    """A program in the background, with its output in a log. It is stopped at exit at the latest.

    It can be started again after it has ended, and then adds to the same log.
    """

    _recent: ClassVar[list["Process"]] = []

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        *,
        env: Mapping[str, str] | None = None,
        user: str | None = None,
        stop_signal: signal.Signals = signal.SIGKILL,
    ) -> None:
        self.name = name
        self._log = scratch_folder("log") / "output"
        self._user = user
        self._stop_signal = stop_signal
        self._launch = functools.partial(
            subprocess.Popen,
            command,
            env=env,
            user=user,
            cwd=self._log.parent,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.STDOUT,
        )
        self._spawn()
        self._recent.append(self)
        atexit.register(self.stop)

    @classmethod
    def recent(cls) -> list["Process"]:
        """Those not yet closed, whose logs may explain a failure."""
        return list(cls._recent)

    def _spawn(self) -> None:
        with self._log.open("ab") as log:
            self._child = self._launch(stdout=log)

    def start(self) -> None:
        if not self.running:
            self._spawn()

    @property
    def pid(self) -> int:
        return self._child.pid

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def log_tail(self, lines: int = 20) -> str:
        return "\n".join(line[:400] for line in self.log().splitlines()[-lines:])

    def wait_for(self, condition: Callable[[], T | None], what: str, timeout: float = 60) -> T:
        """Like `wait_until`, but fails at once, with the log, if the process ends."""

        def checked() -> T | None:
            if not self.running:
                raise RuntimeError(f"{self.name} ended before {what}:\n{self.log_tail()}")
            return condition()

        return wait_until(checked, f"{what} ({self.name})", timeout)

    def signal(self, number: signal.Signals) -> None:
        self._child.send_signal(number)

    def wait(self, timeout: float = 60) -> int:
        """Waits for the end, and returns the exit status."""
        return self._child.wait(timeout)

    def stop(self) -> None:
        self.signal(self._stop_signal)
        try:
            self.wait()
        except subprocess.TimeoutExpired:
            self._child.kill()
            self.wait()

    def restart(self) -> None:
        self.stop()
        self.start()

    def close(self) -> None:
        self.stop()
        if self in self._recent:
            self._recent.remove(self)

    def cap_memory(self, limit: int) -> None:
        """Its allocations past `limit` bytes fail, as do those of the children it starts later."""
        command = ["prlimit", f"--pid={self.pid}", f"--data={limit}"]
        subprocess.run(command, user=self._user, cwd="/", check=True)

    def peak_memory(self) -> int:
        """The most bytes that have been resident at once."""
        return self._memory("VmHWM:")

    def resident_memory(self) -> int:
        return self._memory("VmRSS:")

    def _memory(self, field: str) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition(field)[2].split()[0]) * 1024

    def cpu_seconds(self) -> float:
        """Time used so far, with that of the children that have ended."""
        return cpu_seconds_of(self.pid)
