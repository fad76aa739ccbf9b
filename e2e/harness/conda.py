"""Programs from conda-forge, for the versions that Debian lacks.

A test that uses one is marked `conda`.
"""

import fcntl
import functools
import os
import re
import shutil
import subprocess
from pathlib import Path

from harness.product import CACHE

# Root runs some servers as another user, who cannot enter root's home.
_PREFIXES = (Path("/var/cache/tributary") if os.geteuid() == 0 else CACHE) / "conda"


@functools.cache
def conda_prefix(spec: str, *others: str) -> Path:
    """The folder where a package such as "mysql-server=8.4" is installed, on first use.

    `others` go into the same folder.
    """
    for folder in (_PREFIXES.parent, _PREFIXES):
        folder.mkdir(parents=True, exist_ok=True)
        folder.chmod(0o755)
    prefix = _PREFIXES / re.sub(r"[^\w.]+", "-", spec)
    # Packages record their prefix, so a finished one cannot be renamed into place.
    finished = prefix / ".finished"
    with (_PREFIXES / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not finished.exists():
            _install(prefix, spec, *others)
            finished.touch()
    return prefix


def _install(prefix: Path, spec: str, *others: str) -> None:
    micromamba = shutil.which("micromamba")
    if micromamba is None:
        raise FileNotFoundError(
            f"micromamba is not on the PATH, and the tests marked `conda` need it to install {spec}"
        )
    if prefix.exists():
        shutil.rmtree(prefix)
    channel = ["--override-channels", "-c", "conda-forge"]
    subprocess.run(
        [micromamba, "create", "--quiet", "-y", "-p", prefix, *channel, spec, *others],
        env={**os.environ, "MAMBA_ROOT_PREFIX": str(CACHE / "conda" / "downloads")},
        umask=0o022,
        check=True,
    )
