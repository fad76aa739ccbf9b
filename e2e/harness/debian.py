"""Debian's source packages, and packages of a newer release, kept beside the system."""

import shutil
import subprocess
import sysconfig
from pathlib import Path

from harness.process import scratch_folder
from harness.product import CACHE

_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def _apt(kind: str, release: str) -> tuple[list[str], Path]:
    """An `apt-get` command for the system's mirror, and the folder that holds its own state."""
    state = scratch_folder("apt")
    origins = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    mirror = subprocess.check_output(origins, text=True).split()[0]
    (state / "sources.list").write_text(f"{kind} [signed-by={_KEYRING}] {mirror} {release} main\n")
    (state / "status").touch()
    for folder in ("lists/partial", "archives/partial", "sources.list.d"):
        (state / folder).mkdir(parents=True)
    places = {
        "Etc::sourcelist": "sources.list",
        "Etc::sourceparts": "sources.list.d",
        "State::lists": "lists",
        "State::status": "status",
        "Cache": ".",
    }
    apt = ["apt-get", "-qq", *(f"-oDir::{name}={state / path}" for name, path in places.items())]
    return apt, state


def upstream_source(release: str, package: str) -> Path:
    """The archive that a package's makers released."""
    folder = CACHE / f"{release}-{package}-source"
    if not folder.exists():
        apt, state = _apt("deb-src", release)
        for command in (["update"], ["source", "--download-only", package]):
            subprocess.run([*apt, *command], cwd=state / "archives", check=True)
        partial = folder.with_suffix(".partial")
        shutil.copytree(state / "archives", partial, dirs_exist_ok=True)
        partial.rename(folder)
    return next(folder.glob("*.orig.tar.*"))


def unpacked(release: str, with_libraries: str, alone: str) -> Path:
    """A root folder with one package and all that it depends on, and with another by itself."""
    root = CACHE / f"{release}-{with_libraries}"
    if root.exists():
        return root
    apt, state = _apt("deb", release)
    download_all = ["install", "--download-only", "--no-install-recommends", with_libraries]
    for command in (["update"], download_all, ["download", alone]):
        subprocess.run([*apt, *command], cwd=state / "archives", check=True)
    partial = root.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    for package in (state / "archives").glob("*.deb"):
        subprocess.run(["dpkg-deb", "--extract", package, partial], check=True)
    return partial.rename(root)


def command(root: Path, program: str) -> list[str | Path]:
    """Runs a program of an unpacked root with that root's own libraries."""
    libraries = root / "usr/lib" / sysconfig.get_config_var("MULTIARCH")
    [loader] = libraries.glob("ld-linux-*")
    return [loader, "--library-path", libraries, root / program]
