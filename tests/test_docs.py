"""The Python examples of the manual and of every release run, and their own assertions hold."""

import json
import re
import runpy
import shutil
from pathlib import Path

import pytest

import radopf

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ALL_PAGES = "".join(page.read_text("utf-8") for page in PAGES)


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
    """Without the last digits, the seconds, or which of several nodes at one limit is named."""
    text = re.sub(r"(highest \S+) at \w+\.\d", r"\1", text)
    text = re.sub(r"(highest voltage .* p\.u\.) at .*|, [\d.]+ s$", r"\1", text, flags=re.M)
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.4g}", text)


def test_the_readme_shows_the_real_report(cli):
    shown = re.search(r"```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.S)[1]
    assert rounded(cli("solve", "pv_feeder").out).startswith(rounded(shown))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def transcripts():
    """Each command that a page shows, with the output that it shows."""
    found = re.findall(r"```text\n\$ radopf (.*?)\n(.*?)```", ALL_PAGES, re.S)
    return [pytest.param(command, shown, id=command) for command, shown in found]


@pytest.mark.parametrize(("command", "shown"), transcripts())
def test_the_manual_shows_real_output(command, shown, cli, matpower_data):
    shutil.copy(matpower_data / "case85.m", ".")
    shutil.copy(ROOT / "docs" / "day.csv", ".")
    runpy.run_path(str(ROOT / "docs" / "year.py"))
    printed = {*rounded(cli(*command.split()).out).splitlines(), "..."}
    assert set(rounded(shown).splitlines()) - printed == set()


def test_the_guide_to_constraints_shows_real_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    guide = (ROOT / "docs" / "modelling.md").read_text("utf-8")
    code, shown = re.search(r"```python\n(.*?)```\n\n```text\n(.*?)```", guide, re.S).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_the_manual_shows_the_bundled_table(cli):
    table = cli("examples", "village").out
    for page in (ROOT / "docs" / "tables.md", ROOT / "README.md"):
        assert re.search(r"```csv\n(.*?)```", page.read_text("utf-8"), re.S)[1] in table
    Path("mine.csv").write_text(table, "utf-8")
    cli("reconfigure", "mine.csv", "--vmin", "0.95", code=0)


def test_every_public_name_is_documented():
    assert [name for name in radopf.__all__ if not getattr(radopf, name).__doc__] == []
