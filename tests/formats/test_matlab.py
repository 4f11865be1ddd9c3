"""Ordinary MATLAB in case files, what is left unevaluated, and the limits on work."""

import numpy as np
import pytest
from helpers.matlab_snippets import SNIPPETS

import radopf
from radopf import InputError
from radopf._formats import reading
from radopf._formats.matpower.matlab.workspace import Workspace

CASE = reading.bytes_of("three_bus").decode()


def read(more):
    return reading.from_bytes(f"{CASE}\n{more}\n".encode(), "case.m", "case")


@pytest.mark.parametrize("code", SNIPPETS)
def test_values(code):
    x = Workspace(code, "test").values["x"]
    assert x.shape == np.shape(SNIPPETS[code])
    np.testing.assert_allclose(x, SNIPPETS[code], atol=1e-15)


def test_a_loop_over_thousands_of_rows_is_within_the_limits():
    code = "a = ones(10000, 13); for k = 1:size(a, 1), a(k, 3) = a(k, 3) / k; end"
    assert Workspace(code, "test").values["a"][-1, 2] == 1 / 10000


@pytest.mark.parametrize(
    "code",
    [
        "mpc.profile = interp1(1:3, 2);",
        "f = @(t) t + 1; mpc.profile = f(2);",
        "for k = 1:3, mpc.bus_name{k} = sprintf('Bus %d', k); end",
        "if exist('x'), mpc.profile = 1; end",
        "k = 0; while k < 3, k = k + 1; end",
        "mpc.areas(2).name = 'west';",
    ],
)
def test_what_the_case_does_not_use_is_a_warning(code):
    network = read(code)
    assert network.warnings[0].startswith(f"line {CASE.count(chr(10)) + 2}: ")
    assert np.array_equal(network.bus.pd, read("").bus.pd)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("s = rand(1); t = 2 * s;\nmpc.bus(1, 3) = t;", "'rand' is not .*; bus needs that"),
        ("if rand(1) > 0, mpc.gen(1, 9) = 1; end", "'rand' is not .*; gen needs that"),
        ("if rand(1) > 0, return; end", "'rand' is not"),
        ("while 1, mpc.baseMVA = 1; end", "'while' is not supported"),
        ("mpc = ext2int(mpc); mpc.baseMVA = 1;", "'ext2int' is not"),
        ("mpc.dcline = load('lines');", "dcline needs that"),
        ("x = evalc('mpc.bus(1, 3) = 0');", "never run"),
        ("system('true')", "never run"),
        ("clear mpc", "defines no baseMVA"),
        ("mpc.bus(1, 3) = sqrt(-1);", "bus is not a table of numbers"),
        ("k = true(3, 1); k(2) = 5; mpc.bus(k, 3) = 0;", "only 0 and 1"),
        ("for a = 1:1e4, for b = 1:1e4, x = 1; end, end", "limit of 500,000 operations"),
        ("x = ones(4000) * ones(4000);", "limit of 200,000,000 entries"),
        ("x = repmat(1:1e4, 1e4, 1e4);", "limit of 30,000,000 entries"),
        ("s.a = 1; for k = 1:99, s.b = s; s.c = s; end", "limit of"),
        ("mpc.branch = mpc.branch(ones(1, 500001), :);", "500,001 rows; the limit is 500,000"),
    ],
)
def test_what_the_case_needs_is_an_error(code, message):
    with pytest.raises(InputError, match=message):
        read(code)


def test_one_kind_of_fault_is_not_listed_for_ever():
    with pytest.raises(InputError) as caught:
        read("mpc.branch = mpc.branch(ones(1, 5000), :); mpc.branch(:, 3) = NaN;")
    assert len(caught.value.faults) < 110 and "4,900 more rows" in caught.value.faults[99]


def test_a_load_with_both_q_limits_is_a_box():
    network = read("mpc.gen(2, 1:10) = [2 0 0 5 -5 1 100 1 0 -9]; mpc.gencost(2, [1 4]) = [2 0];")
    assert np.isnan(network.gen.q_per_p[1]) and "gen row 2: Pmin < Pmax = 0" in network.warnings[0]


def test_doubtful_fields_get_warnings():
    assert "one text for each of 3 rows" in read("mpc.bus_name = {'a'};").warnings[0]
    old = CASE.replace("mpc.version", "%") + "mpc.gen = mpc.gen(:, 1:10); mpc.branch(1, 13) = 20;"
    network = reading.from_bytes(old.encode(), "old.m", "old")
    assert network.branch.angmax[0] == 20 and "has no version" in network.warnings[0]


@pytest.mark.parametrize("fault", ["mpc.gencost(3, :) = 2;", "mpc.gencost(1, 4:7) = [3 -1 0 0];"])
def test_faulty_costs_block_only_what_needs_them(cli, tmp_path, fault):
    (tmp_path / "case.m").write_text(CASE.replace("'2';", "'2'; ", 1) + fault)
    refused = cli("solve", "case.m")
    assert refused.code == 2 and "--objective losses" in refused.err
    assert "costs were left out" in cli("info", "case.m").out
    found = cli("solve", "case.m", "--objective", "losses", "--json", "-o", "out.m").json
    assert found["objective"] == radopf.solve("three_bus", objective="losses").objective
    assert cli("verify", "case.m", "out.m").code == 0
    assert "gencost" in cli("solve", "out.m").err  # the user's table is kept, to be mended
    assert cli("batch", "case.m", "-o", "out.csv", "--objective", "losses").code == 0


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_saved_cases_keep_other_fields_and_the_header(tmp_path, suffix):
    more = "mpc.xy = [0 1; 2 3]; mpc.own.z = 1+2i; mpc.fuel = {'it''s'}; mpc.t = {'a' 1; 'b' 2};"
    radopf.solve(read(more)).save(first := tmp_path / f"first{suffix}")
    radopf.solve(first).save(second := tmp_path / "second.m")
    fields = Workspace(text := second.read_text(), "second").values
    assert fields["mpc.xy"].tolist() == [[0, 1], [2, 3]] and fields["mpc.own.z"] == 1 + 2j
    assert [row[0] for row in fields["mpc.t"]] == ["a", "b"] and "it''s" in text
    assert text.count("solved by radopf") == 1
    assert suffix == ".mat" or CASE.splitlines()[1] in text


@pytest.mark.parametrize(
    "more",
    [
        "figure;\nhold on\nplot(mpc.bus(:, 1), mpc.bus(:, 3), 'o'); grid minor\nxlabel('bus')",
        "report(mpc);\nend\nfunction report(c)\nif c.x(1, end)\nc.bus = 0;\nend\nend",
        "function v = helper(c)\nv = c{1}.?;\nfunction other\nmpc.bus = 0;",
        "k = 0;\nwhile 1\nk = step(k);\nif k > 3, break; end\nend\nswitch k\ncase 1\na = 2;\nend",
    ],
)
def test_what_follows_the_data_cannot_change_it(more):
    assert read(more).bus.pd.tolist() == read("").bus.pd.tolist()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("load('other.mat');", "'load' is not supported"),
        ("load other", "'load' is not supported"),
        ("my_script", "'my_script' is not supported"),
        ("try\nmpc.bus(1, 3) = 9;\ncatch\nend", "'try' is not supported"),
        ("global mpc\ntweak();", "may change a global"),
        ("tweak();\nfunction tweak\nmpc.bus = 0;\nend\nend", "a nested function"),
        ("tweak();\nfunction tweak\nassignin('caller', 'mpc', 0);", "its caller's variables"),
    ],
)
def test_what_might_change_the_data_is_refused(more, message):
    with pytest.raises(radopf.InputError, match=message):
        read(more)
