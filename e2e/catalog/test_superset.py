"""A real Superset adds the database, lists its tables and runs a chart's query."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from harness import CACHE

HERE = Path(__file__).parent


@pytest.fixture
def python():
    venv, wanted = CACHE / "superset", HERE / "superset-requirements.txt"
    installed = venv / wanted.name
    if not installed.exists() or installed.read_text() != wanted.read_text():
        subprocess.check_call([sys.executable, "-m", "venv", "--clear", venv])
        subprocess.check_call([venv / "bin" / "pip", "install", "-q", "--no-compile", "-r", wanted])
        shutil.copy(wanted, installed)
    return venv / "bin" / "python"


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_superset(site, python, tmp_path):
    config = tmp_path / "superset_config.py"
    config.write_text(
        f"SECRET_KEY = '{os.urandom(32).hex()}'\nWTF_CSRF_ENABLED = False\n"
        f"SQLALCHEMY_DATABASE_URI = 'sqlite:///{tmp_path}/superset.db'\n"
    )
    env = {**os.environ, "SUPERSET_CONFIG_PATH": str(config), "SUPERSET_HOME": str(tmp_path)}
    printed = subprocess.check_output([python, HERE / "superset_user.py", site.ours.url], env=env)
    answers = json.loads(printed.splitlines()[-1])

    assert {"crm", "shop", "views"} <= set(answers["schemas"])
    kinds = {table["value"]: table["type"] for table in answers["tables"]}
    assert (kinds["orders"], kinds["large_orders"]) == ("table", "view")
    orders = answers["orders"]
    assert [it["name"] for it in orders["columns"]] == ["id", "customer", "placed", "total", "felt"]
    assert [it["referred_table"] for it in orders["foreignKeys"]] == ["customers"]
    assert orders["comment"].startswith("One row for each")
    totals = {row["felt"]: row["SUM(total)"] for row in answers["chart"]}
    assert totals == {"glad": 120.5, "sad": 9.99, None: None}
