"""Whatever a release offered is still there. The files in tests/data were made by that release.

Its documented examples run in test_docs.py.
"""

import json
import tomllib
from pathlib import Path

import pytest
from helpers import DATA, interface

# Commits 3972788 and affe6b0.
RELEASES = "release1", "release2"


@pytest.fixture(params=RELEASES)
def released(request):
    return json.loads((DATA / f"{request.param}_interface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return interface.describe()


def assert_callable_alike(now, then, name):
    """Every call that worked still does: the same names and positions, and nothing new required."""
    positional = [[each[0] for each in signature if each[1]] for signature in (now, then)]
    assert positional[0][: len(positional[1])] == positional[1], name
    assert {each[0] for each in then} <= {each[0] for each in now}, name
    assert {each[0] for each in now if each[2]} <= {each[0] for each in then if each[2]}, name


def test_names_and_their_parameters(today, released):
    for name, then in released["calls"].items():
        assert_callable_alike(today["calls"][name], then, name)


def test_members_and_their_parameters(today, released):
    for kind, members in released["members"].items():
        for name, then in members.items():
            assert_callable_alike(today["members"][kind][name], then, f"{kind}.{name}")


def test_flags_and_their_choices(today, released):
    for command, flags in released["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today["flags"][command][flag]), (command, flag)


def test_json_keys(today, released):
    for line, keys in released["json"].items():
        assert set(keys) <= set(today["json"][line]), line


def test_every_package_is_installed():
    root = Path(__file__).parents[2]
    listed = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = (each.parent.relative_to(root) for each in (root / "radopf").rglob("__init__.py"))
    assert {".".join(each.parts) for each in folders} <= set(listed)
