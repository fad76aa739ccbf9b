"""The link from the sources: a private network namespace, with shaping on its loopback."""

import os
import re
import subprocess
import sys
from collections.abc import Iterable

_INSIDE = "BENCH_NAMESPACE"
# Beyond what loopback can carry, so that the class only counts.
_UNSHAPED = "400gbit"


def enter_namespaces(*, network: bool) -> None:
    """Starts this program again with private mounts if it is root, and a network if asked."""
    if os.environ.get(_INSIDE):
        if network:
            _run("ip link set lo up")
    elif os.geteuid() == 0:
        flags = ["--mount", "--net"] if network else ["--mount"]
        env = {**os.environ, _INSIDE: " ".join(flags)}
        os.execvpe("unshare", ["unshare", *flags, *sys.orig_argv], env)
    elif network:
        sys.exit("The benchmark makes a network namespace, which needs root.")


def _run(command: str) -> str:
    return subprocess.run(command.split(), check=True, stdout=subprocess.PIPE, text=True).stdout


class Link:
    """One class that everything sent from the sources' ports goes through."""

    def __init__(self, rate: str) -> None:
        if "--net" not in os.environ.get(_INSIDE, ""):
            raise RuntimeError("a link would shape the machine's own loopback")
        rate = _UNSHAPED if rate == "none" else rate
        # Two of loopback's 64 KiB packets, or enough that an unshaped link never waits for a timer.
        burst = "64m" if rate == _UNSHAPED else "128k"
        _run("tc qdisc add dev lo root handle 1: htb")
        _run(
            f"tc class add dev lo parent 1: classid 1:1 htb rate {rate}"
            f" burst {burst} cburst {burst} quantum 65536"
        )

    def carry(self, ports: Iterable[int]) -> None:
        for port in ports:
            _run(
                "tc filter add dev lo parent 1: protocol ip prio 1"
                f" u32 match ip sport {port} 0xffff flowid 1:1"
            )

    def bytes_sent(self) -> int:
        return sum(map(int, re.findall(r"Sent (\d+) bytes", _run("tc -s class show dev lo"))))
