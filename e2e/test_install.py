"""What a user without a checkout does."""

import subprocess

import pytest

from harness import CACHE, REPOSITORY
from harness.product import environment


@pytest.mark.slow
@pytest.mark.timeout(7200)
def test_an_installed_binary_runs_the_demo_anywhere(lab):
    source = ["--locked", "--git", REPOSITORY.as_uri(), "tributary"]
    folders = ["--root", lab.folder, "--target-dir", CACHE / "install"]
    subprocess.run(["cargo", "install", *source, *folders], cwd=lab.folder, check=True)
    demo = [lab.folder / "bin" / "tributary", "demo"]
    output = subprocess.check_output(demo, cwd=lab.folder, env=environment(), text=True)
    assert output.strip()
