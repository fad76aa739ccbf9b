"""Packages from npm, which are installed on first use."""

import fcntl
import functools
import re
import subprocess
from pathlib import Path

_PREFIXES = Path.home() / ".cache" / "tributary" / "npm"


@functools.cache
def npm_package(name: str, version: str) -> Path:
    """The package's folder."""
    prefix = _PREFIXES / re.sub(r"[^\w.]+", "-", f"{name}-{version}").strip("-")
    prefix.mkdir(parents=True, exist_ok=True)
    with (prefix / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (finished := prefix / ".finished").exists():
            flags = ["--silent", "--no-audit", "--no-fund", "--ignore-scripts"]
            command = ["npm", "install", *flags, "--prefix", str(prefix), f"{name}@{version}"]
            subprocess.run(command, check=True)
            finished.touch()
    return prefix / "node_modules" / name
