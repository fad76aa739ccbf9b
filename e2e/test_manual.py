"""The parts of the manual that can be checked by a program."""

import re

import pytest

from harness import REPOSITORY, tributary

DOCS = REPOSITORY / "docs"
PAGES = [REPOSITORY / "README.md", *sorted(DOCS.rglob("*.md"))]


def test_the_reference_pages_are_those_that_the_code_generates(tmp_path):
    def pages(folder):
        return {path.name: path.read_text() for path in folder.iterdir()}

    tributary("reference", tmp_path)
    assert pages(DOCS / "reference") == pages(tmp_path), "run `make reference`"


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(REPOSITORY)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```", "", page.read_text())
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
