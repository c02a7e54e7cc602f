"""The tutorials' commands run, and print what the pages say."""

import re
from pathlib import Path

import pytest

from docs.tutorials.follow import FOLDER, cab, follow

PAGES = sorted(FOLDER.glob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_reader_gets_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CAB_FARM", raising=False)
    outputs = list(follow(page.stem))
    assert outputs
    for quoted, printed in outputs:
        lines = [line.split() for line in printed.splitlines()]
        assert [line for line in quoted.splitlines() if line.split() not in [*lines, ["..."]]] == [], printed
    assert "<svg" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_the_picture_exist(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert f"{page.stem}.png" in targets
    assert [target for target in targets if not (FOLDER / target).is_file()] == []


def test_the_readmes_first_command_prints_what_it_shows(tmp_path, monkeypatch):
    root = FOLDER.parents[1]
    readme = (root / "README.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(root / "examples")
    printed = cab(re.search(r"^cab fit .*", readme, re.MULTILINE)[0]).splitlines()
    quoted = re.search(r"```text\n(.*?)```", readme, re.DOTALL)[1].splitlines()
    assert set(quoted) - set(printed) == {"..."}
