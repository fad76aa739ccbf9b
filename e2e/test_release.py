"""The release workflow is well formed, and its scripts work with this machine's binary."""

import json
import os
import subprocess

import pytest

from harness import REPOSITORY, binary, tributary
from harness.conda import conda_prefix

pytestmark = pytest.mark.conda


def test_the_workflow_passes_actionlint():
    workflow = REPOSITORY / ".github" / "workflows" / "release.yml"
    subprocess.run([conda_prefix("actionlint") / "bin" / "actionlint", workflow], check=True)


# Compressing a debug build takes a minute.
@pytest.mark.slow
def test_a_release_has_checksums_an_sbom_and_the_images_binary(tmp_path):
    version, built, out = tributary("--version").stdout.split()[1], tmp_path / "a", tmp_path / "b"
    env = {**os.environ, "PATH": f"{conda_prefix('syft') / 'bin'}:{os.environ['PATH']}"}
    subprocess.run([REPOSITORY / "scripts/pack.sh", binary(), built], check=True)
    subprocess.run([REPOSITORY / "scripts/gather.sh", version, out, built], env=env, check=True)

    checked = subprocess.check_output(["sha256sum", "--check", "SHA256SUMS"], cwd=out, text=True)
    assert checked.count(": OK") == 4
    packages = json.loads((out / f"tributary-{version}.spdx.json").read_text())["packages"]
    assert "datafusion" in {it["name"] for it in packages}
    [program] = out.glob("image/*/tributary")
    assert version in subprocess.check_output([program, "--version"], text=True)
