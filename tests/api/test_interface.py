"""Whatever a release offered is still there. The files in tests/data were made by that release."""

import json

import pytest
from helpers import DATA, interface

RELEASED = json.loads((DATA / "release1_interface.json").read_text())
EXAMPLES = json.loads((DATA / "release1_examples.json").read_text())


@pytest.fixture(scope="module")
def today():
    return interface.describe()


def assert_callable_alike(now, then, name):
    """Every call that worked still does: the same names and positions, and nothing new required."""
    positional = [[each[0] for each in signature if each[1]] for signature in (now, then)]
    assert positional[0][: len(positional[1])] == positional[1], name
    assert {each[0] for each in then} <= {each[0] for each in now}, name
    assert {each[0] for each in now if each[2]} <= {each[0] for each in then if each[2]}, name


def test_names_and_their_parameters(today):
    for name, then in RELEASED["calls"].items():
        assert_callable_alike(today["calls"][name], then, name)


def test_members_and_their_parameters(today):
    for kind, members in RELEASED["members"].items():
        for name, then in members.items():
            assert_callable_alike(today["members"][kind][name], then, f"{kind}.{name}")


def test_flags_and_their_choices(today):
    for command, flags in RELEASED["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today["flags"][command][flag]), (command, flag)


def test_json_keys(today):
    for line, keys in RELEASED["json"].items():
        assert set(keys) <= set(today["json"][line]), line


@pytest.mark.parametrize("name", EXAMPLES)
def test_documented_examples_run_unchanged(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "assert " in EXAMPLES[name]
    exec(EXAMPLES[name], {})
