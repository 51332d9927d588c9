"""The manual's links lead somewhere, and its examples run. Pages with more to set up have tests of their own."""

import re
import shlex
import tomllib

import pytest

from boresight.pipeline.cli import COMMANDS, main
from boresight.pipeline.simulator import nadir_pointing, simulate
from boresight.schemas.mission import load_mission
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_toml_parses(page):
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", prose(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    for text in blocks(page, "toml"):
        assert tomllib.loads(text)


def test_the_readme_lists_every_page():
    assert {page.name for page in PAGES[1:]} <= set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text()))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_documented(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    manual = "".join(page.read_text() for page in PAGES)
    assert f"boresight {command}" in manual
    assert [o for o in re.findall(r"--[a-z][a-z-]+[a-z]", capsys.readouterr().out) if o not in manual + "--help"] == []


def test_the_example_mission_loads(tmp_path):
    (tmp_path / "mission.toml").write_text(blocks("docs/mission.md", "toml")[0])
    assert [craft.name for craft in load_mission(tmp_path / "mission.toml").spacecraft] == ["sat1", "sat2"]


@pytest.mark.parametrize("page", ["README.md", "docs/products.md", "docs/export.md", "docs/smoother.md"])
def test_examples_run_on_an_output_folder(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", str(simulate(nadir_pointing(minutes=2, name="sat1"), "in")), "--out", "out"]) == 0
    exports = re.findall(r"^\s*boresight (export out .*)", (ROOT / page).read_text(), re.MULTILINE)
    assert exports or blocks(page, "python")
    for command in exports:
        assert main(shlex.split(command, comments=True)) == 0
    for code in blocks(page, "python"):
        exec(code, {})
