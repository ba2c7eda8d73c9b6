"""The README, the tutorials and the pages' examples run as they are written."""

import re
import shutil
import stat

import pytest

from tests.support.pages import ROOT, Reader, shows

pytestmark = [pytest.mark.timeout(600), pytest.mark.trial]

DOCS = ROOT / "docs"


@pytest.fixture
def reader(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    with Reader(tmp_path) as reader:
        yield reader


def is_private(path):
    return stat.S_IMODE(path.stat().st_mode) == 0o600


def test_the_readme(reader, program):
    program("curl")
    reader.follow(ROOT / "README.md")
    assert (reader.folder / "room.png").read_bytes().startswith(b"\x89PNG")


def test_the_room(reader):
    reader.follow(DOCS / "tutorials/room.md")
    assert is_private(reader.folder / "room/tokens.json")
    alerts = (reader.folder / "room/alerts.log").read_text()
    assert re.findall(r"(\w+) disagrees with the other sensors", alerts) == ["window"]


def test_the_network(reader):
    reader.follow(DOCS / "tutorials/network.md")
    robust, plain = re.findall(r"Error: robust (\S+), least-squares (\S+),", reader.output)[-1]
    assert 5 * float(robust) < float(plain)
    assert is_private(reader.folder / "net/bern.token")


def test_the_grid(reader):
    reader.follow(DOCS / "tutorials/grid.md")
    names = reader.names
    assert len(names["found"]) == len(names["estimate"].suspects) == 15
    assert names["inside"].all()


@pytest.mark.parametrize("page", ["python.md", "check.md"])
def test_a_reference_pages_examples(reader, page):
    reader.follow(DOCS / page)


def test_a_page_that_shows_what_is_not_printed_fails(reader):
    assert shows("door  ok  21.45\nwindow  suspect  85", "… window suspect 84.9")
    page = reader.folder / "page.md"
    for wrong in ("$ echo window ok\nwindow suspect", "$ truemean check absent.csv"):
        page.write_text(f"```console\n{wrong}\n```\n")
        with pytest.raises(AssertionError, match="is shown as"):
            reader.follow(page)


def test_every_link_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}

    broken = []
    for page in [ROOT / "README.md", *DOCS.rglob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
