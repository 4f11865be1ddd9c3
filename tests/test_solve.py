"""The meaning of a case, the contract of a result, and the engines against each other."""

import copy
import itertools

import differential
import numpy as np
import pytest
from pypower.api import ppoption, runopf, runpf
from random_cases import random_case

import radopf
from radopf._dsl.clarabel_backend import ConicProblem
from radopf._engines import scip, scip_plugins
from radopf._engines.local import LocalSolver
from radopf._io.matpower_writer import case_fields

QUIET = ppoption(
    VERBOSE=0,
    OUT_ALL=0,
    PDIPM_GRADTOL=1e-9,
    PDIPM_COMPTOL=1e-9,
    PDIPM_COSTTOL=1e-10,
    OPF_VIOLATION=1e-9,
)


def as_dict(source):
    return {
        key: value for key, value in case_fields(radopf.read(source)).items() if "name" not in key
    }


@pytest.mark.parametrize("seed", range(48))
def test_engines_agree(seed):
    assert differential.disagreements(seed)[1] == []


@pytest.mark.parametrize("seed", range(8))
def test_meshed_networks_keep_their_known_point(seed):
    known = random_case(seed, 4, meshed=True)
    result = radopf.solve(known.case, time_limit=3)
    assert result.method == ("tree" if result.network.is_radial else "scip")
    assert radopf.verify(known.case, result).ok
    assert result.lower_bound <= result.objective <= known.cost


def test_meshed_case_is_not_solved_as_if_radial(matpower_data):
    result = radopf.solve(matpower_data / "case14.m", time_limit=3)
    assert result.objective == pytest.approx(8081.53, abs=0.01)
    assert result.relaxation.bound < 8076
    assert radopf.solve(matpower_data / "case9.m").time_limit == 60


def test_two_references_in_one_island_fix_the_angle_between_them():
    network = radopf.read("two_bus").with_scaled_load(0.9, 0.9).with_gens(qmin=-300, pmin=0)
    result = radopf.solve(network.with_buses(reference=True, va=[10, 9]))
    assert result.status == "optimal"
    assert result.bus.va == pytest.approx([10, 9], abs=1e-6)


def test_pypower_power_flow_reproduces_the_voltages():
    network = radopf.read("tree30_quadratic")
    result, case = radopf.solve(network), as_dict(network)
    case["gen"][:, 1], case["gen"][:, 5] = (
        result.gen.pg,
        result.bus.vm[network.bus_rows(network.gen.bus)],
    )
    flow, converged = runpf(case, QUIET)
    assert converged
    np.testing.assert_allclose(
        flow["bus"][:, 7:9], np.column_stack([result.bus.vm, result.bus.va]), atol=1e-6
    )
    np.testing.assert_allclose(
        flow["branch"][:, 13:17].T,
        [getattr(result.branch, n) for n in ("pf", "qf", "pt", "qt")],
        atol=1e-5,
    )


def congested(matpower_data):
    """A radial case9 in which a rating, an angle limit, voltages and a generator limit all bind."""
    network = (
        radopf.read(matpower_data / "case9.m")
        .with_branches(4, in_service=False)
        .with_gens(2, pmax=40)
    )
    return (
        network.with_branches(6, rate=110)
        .with_branches(8, angmin=-4.4, angmax=30)
        .with_scaled_load(0.9, 0.9)
    )


def test_prices_match_pypower(matpower_data):
    network = congested(matpower_data).with_branches(8, angmin=-np.inf, angmax=np.inf)
    ours, theirs = radopf.solve(network), runopf(as_dict(network), QUIET)
    assert ours.objective == pytest.approx(theirs["f"], rel=1e-7)
    for table, first, names in (
        ("bus", 13, "lam_p lam_q mu_vmax mu_vmin"),
        ("gen", 21, "mu_pmax mu_pmin mu_qmax mu_qmin"),
        ("branch", 17, "mu_sf mu_st"),
    ):
        for column, name in enumerate(names.split(), first):
            np.testing.assert_allclose(
                getattr(getattr(ours, table), name), theirs[table][:, column], rtol=1e-3, atol=1e-3
            )
    assert {limit.field for limit in ours.binding} >= {"vmax", "pmax", "rate_to"}


@pytest.mark.parametrize("name", ["angle", "rating", "current", "pv_feeder"])
def test_prices_match_finite_differences(name, matpower_data):
    network = radopf.read(name) if name == "pv_feeder" else congested(matpower_data)
    if name != "pv_feeder":
        limits = {
            "angle": {"rate": 250},
            "rating": {},
            "current": {"limits_current": True, "rate_from": np.inf, "rate_to": 100},
        }[name]
        network = network.with_branches(6, **limits).with_branches(
            8, angmin=-4.4 if name != "angle" else -1.0, angmax=30
        )
        network = network if name == "angle" else network.with_branches(8, angmin=-30)
    result, step = radopf.solve(network), 1e-5

    def slope(change, **at):
        up, down = (
            radopf.solve(change(**{k: v + sign * step for k, v in at.items()})).objective
            for sign in (1, -1)
        )
        return (up - down) / (2 * step)

    wanted = {"angle": "angmin", "pv_feeder": "qmin"}.get(name, "rate_to")
    assert wanted in {limit.field for limit in result.binding}
    for limit in result.binding:
        edit = {
            "bus": network.with_buses,
            "gen": network.with_gens,
            "branch": network.with_branches,
        }[limit.element]
        key = limit.buses[0] if limit.element == "bus" else limit.row
        measured = slope(
            lambda edit=edit, key=key, **at: edit(key, **at), **{limit.field: limit.limit}
        )
        assert abs(measured) == pytest.approx(limit.price, rel=2e-3, abs=2e-2), limit
    for field, price in (("pd", result.bus.lam_p), ("qd", result.bus.lam_q)):
        measured = slope(
            lambda **at: network.with_buses(5, **at), **{field: getattr(network.bus, field)[4]}
        )
        assert measured == pytest.approx(price[4], rel=2e-3, abs=2e-2)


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


@pytest.mark.parametrize(
    ("coordinates", "strengthening"),
    list(itertools.product(["branch-flow", "cs"], ["none", "bounds", "cuts", "local-cuts"])),
)
def test_every_scip_option_gives_the_optimum(coordinates, strengthening):
    result = radopf.solve(
        "three_bus", method="scip", coordinates=coordinates, strengthening=strengthening
    )
    assert (result.status, result.warnings) == ("optimal", ())
    assert result.objective == pytest.approx(radopf.solve("three_bus").objective, rel=1e-4)
    assert result.statistics["root_gap"] >= 0
    assert (result.statistics["root_cuts"] > 0) == (strengthening == "cuts")


def test_scip_applies_the_handlers_cuts(monkeypatch):
    in_lp, take_bound = set(), scip_plugins.Session.take_bound

    def spy(session):  # it is called after each LP
        solver = session.model.scip
        if solver.getStageName() == "SOLVING" and solver.getCurrentNode() is not None:
            in_lp.update(row.isLocal() for row in solver.getLPRowsData() if row.name[:4] == "ring")
        take_bound(session)

    monkeypatch.setattr(scip_plugins.Session, "take_bound", spy)
    result = radopf.solve("tree14_linear", method="scip", coordinates="cs", strengthening="cuts")
    assert in_lp == {False, True}  # the root's cuts, and local ones
    assert result.statistics["local_cuts"] > 0
    assert result.statistics["tightened_bounds"] > 0


@pytest.mark.parametrize("method", ["_separate", "_local_box", "_holds"])
def test_an_exception_in_a_callback_surfaces(monkeypatch, method):
    monkeypatch.setattr(scip_plugins.RingHandler, method, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        radopf.solve("tree9_linear", method="scip")


def test_scips_word_does_not_make_a_case_infeasible(monkeypatch):
    truth = radopf.solve("tree9_linear").objective
    monkeypatch.setattr(scip, "search_with_scip", lambda *_: "infeasible")
    monkeypatch.setattr(radopf._solve.driver.Solve, "_try_without_relaxing", lambda *_: None)
    result = radopf.solve("tree9_linear", method="scip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, rel=1e-4))
    assert "tree search took over" in result.warnings[0]


def test_clarabels_word_proves_nothing(monkeypatch):
    solve = ConicProblem.solve

    def lying(*arguments, **options):
        answer = solve(*arguments, **options)
        answer.lagrangian.slope[:], answer.lagrangian.constant = 0, 0
        answer.lagrangian.square = 0 * answer.lagrangian.square
        answer.is_ray, answer.x = True, None
        return answer

    monkeypatch.setattr(ConicProblem, "solve", lying)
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
