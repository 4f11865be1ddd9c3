"""The paper's small examples, its Theorem 3.1, sweeps, regions and generated instances."""

import re
from collections import Counter

import numpy as np
import pytest
from helpers.paper_tables import CORRECTED, TABLE_2, TABLE_3

import radopf
from radopf._backends import conic
from radopf._engines.run import Limits
from radopf._formats import examples
from radopf._formulations.opf import Formulation
from radopf._formulations.sdp import SemidefiniteVoltages
from radopf._solve.options import Options
from radopf._solve.relax import relax_model

ROWS = [("two_bus", row[0], *row) for row in TABLE_2] + [("three_bus", 1, *row) for row in TABLE_3]


@pytest.mark.parametrize("method", ["tree", "scip"])
@pytest.mark.parametrize(("name", "p", "q", "opf", "socp"), ROWS)
def test_tables_2_and_3(name, p, q, opf, socp, method):
    result = radopf.solve(radopf.read(name).with_scaled_load(p, q), method=method, diagnose=False)
    assert result.status == ("optimal" if opf else "infeasible")
    assert result.objective == pytest.approx(CORRECTED.get(opf, opf), abs=0.005)
    assert result.relaxation.bound == pytest.approx(socp, abs=0.005)
    expected = (
        ("exact" if opf == socp else "inexact")
        if opf
        else "hides_infeasibility"
        if socp
        else "infeasible"
    )
    assert result.relaxation.outcome == expected


def test_fixed_voltage_example():
    vm = np.sqrt([0.874, 0.816])
    result = radopf.solve(radopf.read("two_bus").with_buses(vmin=vm, vmax=vm))
    assert result.status == "optimal"
    assert result.relaxation.bound == pytest.approx(503.37, abs=0.005)
    assert 573.8 <= result.objective < 573.9

    voltage = vm[:, None] * np.exp(
        1j * np.outer([0, 1], np.linspace(-0.02, 0.02, 2_000_001))
    )  # all freedom left
    output = 100 * voltage * np.conj((voltage - voltage[::-1]) / (0.01008 + 0.0504j)) + [
        [75 - 84.7j],
        [105 + 22.8j],
    ]
    allowed = ((output.real >= [[75], [70]]) & (output.imag >= -30)).all(axis=0)
    assert result.objective == pytest.approx(([5, 1.2] @ output.real)[allowed].min(), rel=1e-6)


def random_two_bus(seed):
    random, net = np.random.default_rng(seed), radopf.NetworkBuilder()
    pd, qd = random.uniform(20, 120), random.uniform(-30, 40)
    net.add_bus(1, vmin=random.uniform(0.7, 1.0), pd=10 * (seed % 4 == 0))
    net.add_bus(2, pd=pd, qd=qd, vmin=random.uniform(0.1, 0.9))
    net.add_branch(
        1,
        2,
        r=random.uniform(0.02, 0.15),
        x=random.uniform(0.1, 0.4) * (-1 if seed % 7 == 0 else 1),
    )
    pmin, qmin = (
        pd * random.uniform(0.5, 1.3),
        qd + random.uniform(-100 if seed % 7 == 0 else -10, 90),
    )
    room = 40 if seed % 3 == 0 else 1000
    net.add_gen(
        1,
        pmin=pmin,
        pmax=pmin + room,
        qmin=qmin,
        qmax=qmin + room,
        price=-3 if seed % 11 == 0 else 5,
    )
    return net.build()


@pytest.mark.parametrize("method", ["tree", "scip"])
def test_two_bus_analysis_agrees_with_the_engines(method):
    seen = Counter()
    for seed in range(250):
        network = random_two_bus(seed)
        theory, result = (
            radopf.two_bus(network),
            radopf.solve(network, method=method, gap=1e-6, diagnose=False),
        )
        assert result.status == ("infeasible" if theory.objective is None else "optimal"), seed
        assert result.objective == (
            theory.objective and pytest.approx(theory.objective, rel=2e-6)
        ), seed
        assert result.relaxation.bound == (theory.socp and pytest.approx(theory.socp, rel=1e-5)), (
            seed
        )
        assert result.relaxation.outcome == theory.outcome, seed
        if theory.case:
            assert theory.outcome == {1: "exact", 3: "exact", 5: "inexact"}.get(
                theory.case, "hides_infeasibility"
            )
        if theory.case == 5:  # the theorem's own formula
            conductance = (1 / complex(network.branch.r[0], network.branch.x[0])).real
            assert theory.gap == pytest.approx(500 * conductance * (theory.c_l[1] - theory.c_i[1]))
        seen[theory.case or theory.note.split(",")[0]] += 1
        seen["B < 0"] += network.branch.x[0] < 0 and result.status == "optimal"
    wanted = [
        1,
        2,
        3,
        4,
        5,
        "the SOCP is infeasible",
        "the generator's other limits exclude c^I",
        "B < 0",
    ]
    assert all(seen[each] for each in wanted), seen


def test_two_bus_command(cli):
    assert cli("two-bus", "two_bus_one_gen", "--json").json["case"] == 5
    assert "case 5 of Theorem 3.1" in cli("two-bus", "two_bus_one_gen").out
    refused = cli("two-bus", "three_bus")
    assert refused.code == 2
    assert "needs 2 buses" in refused.err


def test_sweep_locates_every_change_between_two_scales():
    found = radopf.sweep("two_bus", [0.9, 1.1], locate=1e-4).transitions
    assert [(each.before, each.after) for each in found] == [
        ("exact", "inexact"),
        ("inexact", "hides_infeasibility"),
    ]
    assert 0.99 < found[0].low < found[0].high < 1.0 < 1.01 < found[1].low < 1.02
    assert all(each.high - each.low <= 1e-4 for each in found)


def test_sweep_command(cli, tmp_path):
    done = cli(
        "sweep",
        "three_bus",
        "--load",
        "q",
        "--scales",
        "0.95:1.04:0.03",
        "--json",
        "--plot",
        "s.svg",
    )
    assert [point["scale"] for point in done.json["points"]] == [0.95, 0.98, 1.01, 1.04]
    assert done.json["points"][-1]["socp"] == pytest.approx(951.60, abs=0.005)
    assert "<svg" in (tmp_path / "s.svg").read_text()
    assert "950.7179" in cli("sweep", "three_bus", "--scales", "1", "--locate").out
    for bad in ("1:2", "1:0:1", "0:1:0", "a", "nan", "0:1:1e-9"):
        assert cli("sweep", "three_bus", "--scales", bad).code == 2


def test_region_is_the_hyperbola_inside_the_socp():
    region, theory = (
        radopf.region("two_bus_one_gen", "c11", "c22"),
        radopf.two_bus("two_bus_one_gen"),
    )

    def above_curve(points):
        c11, c22 = points.T
        return c11 - (c22 - 2 * theory.beta + (theory.alpha**2 + theory.beta**2) / c22)

    assert len(region.opf) > 100
    assert np.abs(above_curve(np.vstack([region.opf, region.unlimited]))).max() < 1e-6
    assert above_curve(region.socp).min() > -1e-6
    assert above_curve(region.socp).max() > 0.1
    assert region.opf_optimum == pytest.approx(theory.c_i, abs=1e-6)


def test_region_command(cli, tmp_path):
    assert cli("region", "three_bus", "-o", "a.png").code == 0
    assert cli("region", "three_bus", "--line", 3, 2, "-o", "b.pdf").code == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")
    assert (
        "'p9' is not an axis" in cli("region", "three_bus", "--axes", "p1", "p9", "-o", "c.png").err
    )


@pytest.mark.parametrize("name", ["tree9_quadratic", "three_bus"])
def test_one_dense_semidefinite_matrix_gives_the_same_bound_on_a_tree(name):
    formulation = Formulation(radopf.read(name))
    dense, _ = relax_model(
        formulation, SemidefiniteVoltages(formulation, dense=True), False, Options()
    )
    sparse = radopf.relax(name, kind="sdp")
    assert sparse.bound == pytest.approx(dense.bound, rel=1e-5)
    assert sparse.rank == 1 + np.count_nonzero(sparse.branch.cone_slack > 1e-4)


@pytest.mark.parametrize(
    ("name", "optimum"), [("case9", 5296.69), ("case14", 8081.53), ("case57", 41737.79)]
)
def test_sdp_closes_the_socp_gap_of_standard_meshed_cases(name, optimum, matpower_data):
    socp, sdp = (
        radopf.relax(matpower_data / f"{name}.m", kind=kind).bound for kind in ("socp", "sdp")
    )
    assert socp <= sdp * (1 + 1e-6)
    assert sdp == pytest.approx(optimum, rel=1e-4)
    assert sdp <= optimum + 0.005


@pytest.mark.parametrize("kind", ["socp", "sdp"])
def test_cuts_keep_a_relaxation_valid(kind):
    plain, cut = (radopf.relax("tree9_linear", kind=kind, cuts=cuts) for cuts in (False, True))
    assert cut.cuts > 0
    assert plain.bound * (1 - 1e-6) <= cut.bound <= radopf.solve("tree9_linear").objective


@pytest.mark.parametrize("name", [name for name in radopf.examples() if name.startswith("tree")])
def test_library_instances_have_their_stated_values(name):
    text, result = examples.content(name).decode(), radopf.solve(name)
    assert result.status == "optimal"
    assert result.relaxation.outcome == "inexact"
    assert result.objective == pytest.approx(
        float(re.search(r"Proven optimum: (\S+)", text)[1]), rel=1e-4
    )
    assert result.relaxation.bound == pytest.approx(
        float(re.search(r"SOCP value: (\S+)", text)[1]), rel=1e-5
    )
    assert all(word in text for word in ("Recipe:", "MATPOWER", "not one of their instances"))


def test_generate_changes_only_what_it_may(cli, matpower_data, tmp_path):
    source = matpower_data / "case14.m"
    first = cli("generate", source, "--seed", 4, "-o", "a.m", "--json").json
    text = (tmp_path / "a.m").read_text()
    assert cli("generate", source, "--seed", 4, "-o", "a.m").code == 0
    assert (tmp_path / "a.m").read_text() == text
    old, new = radopf.read(source), radopf.read("a.m")
    assert new.is_radial
    assert new.branch.in_service.sum() == 13
    for table, free in (("bus", {"pd", "qd"}), ("gen", {"qmin"}), ("branch", {"in_service"})):
        for name, column in getattr(old, table).columns().items():
            if name not in free:
                np.testing.assert_array_equal(getattr(getattr(new, table), name), column)
    assert radopf.solve(new, method="scip").objective == pytest.approx(first["objective"], rel=1e-4)
    assert first["socp_gap"] >= 0.005


def test_generate_says_when_it_finds_none(cli, matpower_data, tmp_path):
    done = cli("generate", matpower_data / "case9.m", "--min-gap", 0.99, "--trees", 1, "-o", "a.m")
    assert done.code == 4
    assert "found no instance" in done.out
    assert not (tmp_path / "a.m").exists()


@pytest.mark.parametrize("iterations", [6, 12])
def test_an_sdp_that_is_cut_short_still_gives_a_bound(iterations, matpower_data, monkeypatch):
    path, solve = matpower_data / "case57.m", conic.ConicProblem.solve

    def cut_short(self, *arguments, **options):
        with monkeypatch.context() as patch:
            if self.program.matrices.orders:
                patch.setattr(conic, "_ITERATIONS", iterations)
                monkeypatch.setattr(Limits, "remaining", property(lambda _: 1e-3))
                arguments = *arguments[:2], 60.0
            return solve(self, *arguments, **options)

    socp, sdp = (radopf.relax(path, kind=kind).bound for kind in ("socp", "sdp"))
    monkeypatch.setattr(conic.ConicProblem, "solve", cut_short)
    found = radopf.relax(path, kind="sdp", time_limit=60)
    assert (found.status, found.kind, found.rank) == ("bound", "sdp", None)
    assert socp <= found.bound <= sdp
    assert "not solved to its end" in found.warnings[0]


def test_two_bus_analysis_refuses_devices_that_it_would_ignore():
    plain = radopf.read("two_bus_one_gen")
    for network in (
        plain.with_inverters(0, mva=70),
        plain.with_load_shares(2, p_impedance=1.0),
        plain.with_shunts(2, bs=5, steps=2),
        plain.with_taps(0, ratio_min=0.9, ratio_max=1.1),
    ):
        with pytest.raises(radopf.InputError, match="two-bus analysis has no"):
            radopf.two_bus(network)
    assert (
        radopf.two_bus(plain.with_inverters(0, mva=1e9)).objective
        == radopf.two_bus(plain).objective
    )
