"""Runs the tutorial's commands as they are written, but on free ports."""

import os
import re
import subprocess
import time

from harness import REPOSITORY, PostgresServer, Process, free_port
from harness.process import LOOPBACK, accepts_connections
from harness.product import binary
from harness.sources.postgres import SUPERUSER
from materializations.site import LOGICAL

# Commands, and what they print if the page shows it.
STEP = re.compile(r"(?s)```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?")
SECONDS_TO_TAKE_EFFECT = 40


def shows(printed, expected):
    """White space is free, and `…` stands for any part of a line."""
    lines = [" ".join(line.split()) for line in printed.splitlines() if line.strip()]
    pattern = "\n".join(" ".join(line.split()) for line in expected.splitlines() if line.strip())
    return re.fullmatch(re.escape(pattern).replace("…", ".*"), "\n".join(lines))


def test_the_tutorial_works_as_written(lab):
    server, port = lab.own(PostgresServer(LOGICAL)), free_port()
    env = os.environ | {
        "PATH": f"{binary().parent}:{os.environ['PATH']}",
        "LC_ALL": "C.UTF-8",
        "PSQLRC": os.devnull,
        "PGHOST": LOOPBACK,
        "PGPORT": str(server.port),
        "PGUSER": SUPERUSER,
    }
    page = (REPOSITORY / "docs" / "tutorial.md").read_text()
    page = page.replace(":5433", f":{port}").replace(":50051", f":{free_port()}")
    steps = STEP.findall(page)
    assert len(steps) > 10

    def run(commands):
        shell = ["bash", "-e", "-c", f"exec 2>&1\n{commands}"]
        return subprocess.run(shell, cwd=lab.folder, env=env, capture_output=True, text=True)

    for commands, expected in steps:
        if commands.startswith("tributary planner"):
            shell = ["bash", "-c", f"cd {lab.folder} && exec {commands}"]
            planner = lab.own(Process("planner", shell, env=env))
            planner.wait_for(lambda: accepts_connections(port), "listening")
            continue
        result, deadline = run(commands), time.monotonic() + SECONDS_TO_TAKE_EFFECT
        if not expected:
            assert result.returncode == 0 and "ERROR" not in result.stdout, result.stdout
            continue
        # A step that writes fails if it is repeated, so it must be right the first time.
        while not shows(result.stdout, expected) and time.monotonic() < deadline:
            time.sleep(0.5)
            result = run(commands)
        assert shows(result.stdout, expected), result.stdout
