"""The meaning of a case, the contract of a result, and the engines against each other."""

import copy

import numpy as np
import pytest
from helpers.cases import as_dict
from helpers.random_cases import random_case
from long import differential

import radopf
from radopf._backends import conic
from radopf._backends.solvers import Reply
from radopf._engines.local import LocalSolver


@pytest.mark.parametrize("seed", range(48))
def test_engines_agree(seed):
    assert differential.disagreements(seed)[1] == []


@pytest.mark.parametrize("seed", range(12))
def test_engines_agree_on_meshed_networks(seed):
    (tree, _), wrong = differential.disagreements(seed, meshed=True)
    assert (wrong, tree.stopped) == ([], None)


def test_meshed_case_is_not_solved_as_if_radial(matpower_data):
    result = radopf.solve(matpower_data / "case14.m", time_limit=3)
    assert result.objective == pytest.approx(8081.53, abs=0.01)
    assert (result.method, result.status, result.bound_checked) == ("tree", "optimal", True)
    assert result.gap < 1e-6  # the SDP's own, not just what was asked for
    assert result.relaxation.bound < 8076  # still the plain SOCP
    assert radopf.solve(matpower_data / "case9.m").time_limit == 60


def test_two_references_in_one_island_fix_the_angle_between_them():
    network = radopf.read("two_bus").with_scaled_load(0.9, 0.9).with_gens(qmin=-300, pmin=0)
    result = radopf.solve(network.with_buses(reference=True, va=[10, 9]))
    assert result.status == "optimal"
    assert result.bus.va == pytest.approx([10, 9], abs=1e-6)


def test_rows_out_of_service_keep_their_place():
    case = as_dict("three_bus")
    case["bus"] = np.vstack(
        [
            [9, 4, 50, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9],
            case["bus"],
            [8, 1, 0, 0, 0, 5, 1, 1, 0, 0, 1, 1.1, 0.9],
        ]
    )
    case["gen"], case["gencost"] = np.tile(case["gen"], (3, 1)), np.tile(case["gencost"], (3, 1))
    case["gen"][0, 7], case["gen"][2, 0], case["gencost"][[0, 2], -1] = 0, 9, 1000
    case["branch"] = np.vstack([case["branch"], case["branch"]])
    case["branch"][2, [1, 10]], case["branch"][3, 1] = (3, 0), 9
    result = radopf.solve(case)
    assert result.objective == pytest.approx(950.72, abs=0.005)
    assert result.bus.id.tolist() == [9, 1, 2, 3, 8]
    assert (
        (result.bus.vm > 0).tolist()
        == result.bus.in_service.tolist()
        == [False, True, True, True, False]
    )
    assert (result.gen.pg > 0).tolist() == [False, True, False]
    assert (result.branch.pf != 0).tolist() == [True, True, False, False]


def test_a_forest_costs_the_sum_of_its_trees():
    one, two = as_dict("two_bus"), as_dict("three_bus")
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        two[table][:, columns] = 1000 - 7 * two[table][:, columns]
    both = one | {
        name: np.vstack([two[name], one[name]]) for name in ("bus", "gen", "branch", "gencost")
    }
    assert radopf.solve(both).objective == pytest.approx(564.84 + 950.72, abs=0.01)


def test_parallel_branches_equal_their_combination():
    case = as_dict("three_bus")
    case["branch"] = case["branch"][[0, 1, 1]]
    case["branch"][1:, 2:4] *= [[3], [1.5]]
    case["branch"][2, :2] = 3, 2
    result = radopf.solve(case)
    assert (result.method, result.status) == ("tree", "optimal")
    assert (result.objective, result.relaxation.bound) == pytest.approx((950.72, 945.45), abs=0.005)
    assert result.branch.pt[2] == pytest.approx(2 * result.branch.pf[1])


def single_bus(gencost, **gen):
    row = {
        "bus": 1,
        "pg": 0,
        "qg": 0,
        "qmax": 50,
        "qmin": -50,
        "vg": 1,
        "base": 100,
        "on": 1,
        "pmax": 100,
        "pmin": 0,
    }
    gens = [list(row.values()), list((row | gen).values())]
    return {
        "baseMVA": 100,
        "bus": [[1, 3, 60, 10, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9]],
        "gen": gens,
        "branch": [],
        "gencost": gencost,
    }


@pytest.mark.parametrize("method", ["tree", "scip"])
@pytest.mark.parametrize(
    ("case", "cost", "pg", "qg"),
    [
        (
            single_bus([[2, 0, 0, 2, 12, 0, 0, 0, 0, 0], [1, 0, 0, 3, 0, 0, 25, 250, 30, 400]]),
            670,
            25,
            None,
        ),
        (single_bus([[2, 0, 0, 2, 12, 0, 0, 0], [2, 0, 0, 4, 0.01, 0, 0, 5]]), 565, 20, None),
        (
            single_bus(
                [
                    [2, 0, 0, 3, 0, 1, 0],
                    [2, 0, 0, 3, 0, 2, 0],
                    [2, 0, 0, 3, 1, 0, 0],
                    [2, 0, 0, 3, 4, 0, 0],
                ]
            ),
            140,
            0,
            2,
        ),
        (
            single_bus(
                [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 30, 0]], pmin=-20, pmax=0, qmin=-5, qmax=0
            ),
            200,
            -20,
            -5,
        ),
        (single_bus([]), 60, None, None),
    ],
    ids=["piecewise", "cubic", "reactive", "dispatchable load", "none"],
)
def test_costs(case, cost, pg, qg, method):
    result = radopf.solve(case, method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost, rel=1e-6))
    assert pg is None or result.gen.pg[1] == pytest.approx(pg, abs=1e-4)
    assert qg is None or result.gen.qg[1] == pytest.approx(qg, abs=1e-4)
    assert any("no costs" in warning for warning in result.warnings) == (not case["gencost"])


def test_infinite_limits():
    network = radopf.read("pv_feeder").with_gens(
        0, pmin=-np.inf, pmax=np.inf, qmin=-np.inf, qmax=np.inf
    )
    assert radopf.solve(network).objective == pytest.approx(radopf.solve("pv_feeder").objective)
    case = single_bus([[2, 0, 0, 2, 30, 0], [2, 0, 0, 2, 10, 0]], pmax=np.inf)
    case["gen"][0][9] = -np.inf
    with pytest.raises(radopf.InputError, match="no minimum: at bus 1"):
        radopf.solve(case)


def test_an_optimum_of_zero_is_proven():
    result = radopf.solve(radopf.read("three_bus").with_costs(price=0))
    assert (result.status, result.objective) == ("optimal", 0)


def test_runs_are_deterministic_whatever_the_threads():
    first, *others = (
        radopf.solve("tree57_quadratic", threads=n).to_dict() | {"seconds": 0} for n in (1, 1, 2, 3)
    )
    assert first["nodes"] > 10
    assert all(other == first for other in others)


def test_losses_objective_is_no_worse_in_losses():
    cheap, lean = radopf.solve("pv_feeder"), radopf.solve("pv_feeder", objective="losses")
    assert lean.status == "optimal"
    assert lean.objective == pytest.approx(lean.losses, abs=1e-7)
    assert lean.losses < cheap.losses / 10


def test_clarabels_word_proves_nothing(monkeypatch):
    def lying(shape, numbers, _settings):
        return Reply(np.zeros(len(numbers.slope)), np.ones(len(numbers.rhs)), False, True)

    monkeypatch.setattr(conic, "_LARGEST_CONE", -1)
    monkeypatch.setattr(conic, "solve_on_clarabel", lying)
    result = radopf.solve("three_bus", time_limit=2)
    assert result.objective == pytest.approx(950.72, abs=0.005)
    assert result.status != "infeasible"


def test_a_wrong_point_is_never_reported(monkeypatch):
    solve = LocalSolver.solve

    def sloppy(*arguments, **options):
        found = solve(*arguments, **options)
        return found and found._replace(x=found.x * 0.9999)

    monkeypatch.setattr(LocalSolver, "solve", sloppy)
    assert radopf.solve("pv_feeder", time_limit=0.3).status == "unknown"


@pytest.mark.parametrize("method", ["tree", "scip"])
def test_a_time_limit_gives_no_false_verdict(method):
    result = radopf.solve("tree57_quadratic", method=method, time_limit=1e-6)
    assert (result.status, result.stopped, result.objective) == ("unknown", "time_limit", None)


@pytest.mark.parametrize("method", ["tree", "scip"])
def test_interruption_keeps_the_best_point_and_bound(method):
    def interrupt(now):
        if now.nodes >= 3:
            raise KeyboardInterrupt

    with pytest.raises(radopf.Interrupted) as caught:
        radopf.solve("tree57_quadratic", method=method, progress=interrupt)
    result = caught.value.result
    assert (result.status, result.stopped) == ("feasible", "interrupted")
    assert (
        result.lower_bound < radopf.solve("tree57_quadratic").objective <= result.objective + 1e-6
    )


def test_the_input_is_left_alone():
    case = random_case(3).case
    before = copy.deepcopy(case)
    network = radopf.read(case)
    radopf.solve(network)
    np.testing.assert_equal(case, before)
    with pytest.raises(ValueError, match="read-only"):
        network.bus.pd[0] = 1


@pytest.mark.parametrize(
    "option",
    [
        {"gap": 0},
        {"gap": np.nan},
        {"time_limit": -1},
        {"method": "x"},
        {"threads": 0},
        {"objective": "x"},
    ],
)
def test_bad_options_are_refused(option):
    with pytest.raises(radopf.InputError, match=next(iter(option)).replace("_", " ")):
        radopf.solve("two_bus", **option)
