"""The Python examples of the manual and of every release run, and their own assertions hold."""

import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples():
    """The name of each example by its code: those of today's pages, and of every release's."""
    found = {}
    for page in PAGES:
        for number, code in enumerate(
            re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)
        ):
            found[code] = f"{page.stem}-{number}"
    for path in sorted((ROOT / "tests" / "data").glob("release*_examples.json")):
        for name, code in json.loads(path.read_text()).items():
            found.setdefault(code, f"{path.stem}-{name}")
    return found


@pytest.mark.parametrize("code", (found := examples()), ids=found.values())
def test_example(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "assert " in code
    exec(code, {})


def rounded(text):
    """Without the last digits, or which of several nodes at one limit is named."""
    text = re.sub(r"(highest \S+) at \w+\.\d", r"\1", text)
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.4g}", text)


def test_the_readme_shows_the_real_report(cli):
    shown = re.search(r"```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.S)[1]
    assert rounded(cli("solve", "pv_feeder").out).startswith(rounded(shown))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_tutorial_and_the_diagnosis_show_real_reports(cli, matpower_data):
    pages = "".join(
        (ROOT / "docs" / name).read_text("utf-8") for name in ("tutorial.md", "results.md")
    )
    printed = cli("solve", matpower_data / "case85.m", "--save-repair", "raised.m", "--remedy").out
    printed += cli("solve", "raised.m").out + cli("solve", matpower_data / "case10ba.m").out
    shown = "".join(re.findall(r"```text\n(.*?)```", pages, re.S)).splitlines()
    assert {line for line in shown if line[0] not in "$."} <= set(printed.splitlines())


def test_the_guide_to_circuits_shows_the_real_report(cli):
    guide = (ROOT / "docs" / "circuits.md").read_text("utf-8")
    command, shown = re.search(r"```text\n\$ radopf (.*?)\n(.*?)```", guide, re.S).groups()
    assert rounded(cli(*command.split()).out).startswith(rounded(shown))


def test_the_guide_to_tables_shows_the_bundled_one(cli):
    guide = (ROOT / "docs" / "tables.md").read_text("utf-8")
    command, shown = re.search(r"```text\n\$ radopf (.*?)\n(.*?)```", guide, re.S).groups()
    assert cli(*command.split()).out.startswith(shown)
    table = cli("examples", "village").out
    for page in (guide, PAGES[0].read_text("utf-8")):
        assert re.search(r"```csv\n(.*?)```", page, re.S)[1] in table
    Path("mine.csv").write_text(table, "utf-8")
    cli("reconfigure", "mine.csv", "--vmin", "0.95", code=0)


@pytest.mark.parametrize("page", ["hosting.md", "faults.md"])
def test_the_planning_guides_show_real_reports(page, cli):
    guide = (ROOT / "docs" / page).read_text("utf-8")
    blocks = re.findall(r"```text\n\$ radopf (.*?)\n(.*?)```", guide, re.S)
    for command, shown in blocks:
        printed = {*rounded(cli(*command.split(), code=0).out).splitlines(), "..."}
        assert set(rounded(shown).splitlines()) <= printed
    assert blocks
