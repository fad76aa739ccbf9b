"""`tributary query --report`, as a browser sees it."""

import re
from html.parser import HTMLParser

import pytest

from harness import resource, tributary
from monitoring.tools import chromium

SCRIPT = "</pre></title></svg><script>document.title='run'</script>"


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(chromium(file))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, name, kind):
        return [it for tag, it in self.tags if tag == name and it.get("class") == kind]


def test_a_report_from_a_server_shows_engines_workers_and_statements(lab, manifest):
    cluster, file = lab.cluster(manifest), lab.folder / "report.html"
    sql = "SELECT count(*) AS n FROM orders JOIN people ON who = id"
    flags = ["--server", cluster.planner.url, "--set=workers=2,pushdown=scan", "--format=csv"]
    assert tributary("query", *flags, "--report", file, sql).stdout.split() == ["n", "4000"]

    page = Page(file)
    assert not re.search(r"src=|url\(|href=\"[^#]", file.read_text())
    assert all(worker.address in page.text for worker in cluster.workers)
    assert re.search(r"SELECT .* FROM .*orders.?", page.text.replace(sql, ""))
    assert "20k rows" in page.text
    edges = {edge["stroke"]: float(edge["stroke-width"]) for edge in page.all("path", "edge")}
    assert len(edges) == 3
    assert max(edges.values()) > 10 * min(edges.values())


def test_names_and_literals_stay_text(lab):
    shop = lab.sqlite('CREATE TABLE "<script>a"(s text)', """INSERT INTO "<script>a" VALUES ('')""")
    literal, file = SCRIPT.replace("'", "''"), lab.folder / "report.html"
    sql = f"""SELECT reverse(s) || '{literal}' FROM "<script>a" WHERE s <> '{literal}'"""
    tributary("query", "-f", lab.manifest(shop=shop), "--report", file, sql)
    page = Page(file)
    assert "script" not in {tag for tag, _ in page.tags}
    assert sql in page.text
    assert page.text.count("<script>a") > 2


@pytest.mark.parametrize(
    ("sql", "problem"), [("SELECT n FROM orders", "only part"), ("SHOW TABLES", "nothing")]
)
def test_no_report_is_written_of_what_has_no_plan_to_show(lab, shop, sql, problem):
    grant = {"schema": "shop", "tables": ["orders"], "rowFilter": "who = 1"}
    policy = resource("AccessPolicy", "own", {"users": ["ada"], "grants": [grant]})
    manifest, file = lab.manifest(policy, shop=shop), lab.folder / "report.html"
    done = tributary("query", "-f", manifest, "--user=ada", "--report", file, sql, status=1)
    assert problem in done.stderr
    assert not file.exists()
