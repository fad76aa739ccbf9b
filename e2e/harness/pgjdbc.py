"""PostgreSQL's JDBC driver, which Maven fetches on first use."""

import subprocess
from pathlib import Path

from harness.product import CACHE

VERSION = "42.7.13"


def pgjdbc() -> Path:
    jar = CACHE / "jdbc" / f"postgresql-{VERSION}.jar"
    if not jar.exists():
        fetch = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"
        options = [
            f"-Dartifact=org.postgresql:postgresql:{VERSION}",
            f"-DoutputDirectory={jar.parent}",
        ]
        subprocess.run(["mvn", "-q", "-B", fetch, *options], check=True)
    return jar
