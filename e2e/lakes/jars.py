"""Runs the one-file Java programs in `java/`, whose jars Maven fetches on first use."""

import hashlib
import subprocess
from pathlib import Path

from harness.product import CACHE


def java_command(project: str, *options: str) -> list[str | Path]:
    folder = Path(__file__).with_name("java") / project
    pom = folder / "pom.xml"
    jars = CACHE / f"{project}-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    if not jars.exists():
        partial = jars.with_suffix(".partial")
        copy = ["dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
        subprocess.run(["mvn", "--quiet", "--batch-mode", "-f", pom, *copy], check=True)
        partial.rename(jars)
    (program,) = folder.glob("*.java")
    quick_start = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
    return ["java", *quick_start, "-Xmx1g", *options, "-cp", f"{jars}/*", program]
