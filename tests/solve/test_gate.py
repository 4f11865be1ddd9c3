"""Each kind of bound is spoilt in turn. A verified point must expose it, and no proof may stand.

Every check runs twice: it must pass on the code as it is, and fail on the spoilt code.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers.blind import blinded, faults_when_blind
from helpers.circuits import WEAK, small_circuit
from helpers.random_stations import random_station
from long.differential import meshed_case

import radopf
from radopf._backends.conic import ConicAnswer, ConicProblem
from radopf._engines import local, problem
from radopf._engines import search as parts_search
from radopf._engines.condensed import frame
from radopf._engines.parts import passes
from radopf._engines.run import Bracket, Run, Verified
from radopf._engines.tree import choices, extremes, frontier
from radopf._engines.tree import search as tree_search
from radopf._formats.opendss.reader import read_circuit
from radopf._formats.overrides import Overrides
from radopf._formulations import sdp, switched
from radopf._formulations.circuit import CircuitFormulation
from radopf._network.circuits import dual_bound, reach
from radopf._solve import circuit_bound, driver
from radopf._solve.options import Options
from radopf._studies.batch.job import Item, Job
from radopf._studies.switching import search as switching_search


@pytest.fixture
def spoil(monkeypatch):
    """Replaces a function by `wrong`, which gets the true one as its first argument."""

    def patch(owner, name, wrong):
        true = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, **named: wrong(true, *given, **named))

    return patch


@pytest.fixture
def assert_withdrawn(withdrawals):
    def check(result, step, status="feasible"):
        claims = result.status, result.lower_bound, result.gap, result.bound_checked
        assert claims == (status, None, None, False)
        (warning,) = (each for each in result.warnings if "withdrawn" in each)
        assert step in warning and "bug" in warning
        assert all(bound is None for _, bound, _ in result.history)
        withdrawals.clear()

    return check


def raised(true, *given, **named):
    value = true(*given, **named)
    return value + 0.01 * abs(value) if np.isfinite(value) else value


def under_a_lower_cutoff(true, conic, box, cutoff, *rest):
    found = true(conic, box, cutoff - 0.02 * abs(cutoff), *rest)
    return found._replace(bound=min(found.bound, cutoff - 1e-3 * abs(cutoff)))


def raised_relaxation(true, *given, **named):
    found = true(*given, **named)
    return found._replace(bound=found.bound + 0.9 * abs(found.bound))


def test_a_point_may_undercut_a_bound_by_its_leeway_alone(withdrawals):
    def after_a_bound_of(bound):
        run = Run(bracket=Bracket(verify=lambda x, _: Verified(100.0, 0.0, x, None, None)))
        run.prove(bound)
        run.offer(np.zeros(1), leeway=0.008)
        run.prove(99.0)
        return run.bracket.bound

    assert after_a_bound_of(100.0079) == 100.0079 and not withdrawals
    assert after_a_bound_of(100.0081) == after_a_bound_of(np.inf) == -np.inf
    assert withdrawals == ["the lower bound", "the proof of infeasibility"]
    withdrawals.clear()


def test_a_case_at_the_edge_of_feasibility_raises_no_false_alarm():
    network, feasible, infeasible = radopf.read("three_bus"), 1.0, 1.1
    while infeasible - feasible > 1e-11:
        result = radopf.solve(network.with_scaled_load(q=(scale := (feasible + infeasible) / 2)))
        assert result.status in ("optimal", "infeasible")
        feasible, infeasible = (scale, infeasible) if result.objective else (feasible, scale)


def test_the_bound_from_a_local_optimum(spoil, assert_withdrawn):
    solve = partial(radopf.solve, "pv_feeder", objective="losses")
    assert (solve().status, solve().nodes) == ("optimal", 0)
    spoil(local.LocalSolver, "convex_bound", raised)
    assert_withdrawn(solve(), "the lower bound")


def test_every_study_passes_the_gate(spoil, assert_withdrawn, cli):
    spoil(driver, "solve_relaxation", raised_relaxation)
    assert_withdrawn(radopf.solve("tree9_linear"), "the lower bound")
    assert_withdrawn(radopf.solve("tree9_linear", method="scip"), "the lower bound")
    assert_withdrawn(radopf.reconfigure("tied_feeders"), "the lower bound")
    assert_withdrawn(radopf.schedule("battery_feeder", {"price:1": [20, 90]}), "the lower bound")

    (row,) = Job(Options(), "cost").solve([Item(0, "", radopf.read("tree9_linear"))])
    assert (row["status"], row["lower_bound"]) == ("feasible", None) and "bug" in row["message"]
    report = cli("solve", "tree9_linear")
    assert (
        report.code == 4 and "This is a bug" in report.out and "proven globally" not in report.out
    )
    assert_withdrawn(radopf.solve("tree9_linear"), "the lower bound")


@pytest.mark.parametrize("case", ["pv_feeder", "tree14_quadratic"])
def test_a_nodes_bound(case, spoil, assert_withdrawn):
    """It is caught without blinding, although the search claims no more than its cutoff."""
    assert radopf.solve(case).status == "optimal"
    spoil(ConicAnswer, "bound", raised)
    assert_withdrawn(radopf.solve(case), "a node's bound")


def test_a_nodes_bound_that_only_shrinks_its_box_too_far(spoil, withdrawals):
    solve, cost = partial(radopf.solve, "tree9_linear"), radopf.solve("tree9_linear").objective
    assert faults_when_blind(solve, cost, nodes=60) == []
    spoil(ConicProblem, "solve_node", under_a_lower_cutoff)
    assert faults_when_blind(solve, cost, nodes=60) and withdrawals
    withdrawals.clear()


def test_a_node_that_is_dropped(spoil, assert_withdrawn):
    cost = radopf.solve("tree9_linear").objective
    assert faults_when_blind(partial(radopf.solve, "tree9_linear"), cost) == []
    spoil(frontier.Frontier, "_halves", lambda true, *given: true(*given)[:1])
    with blinded(cost):
        assert_withdrawn(radopf.solve("tree9_linear"), "tightened or discarded")


def test_a_tightened_box(spoil, assert_withdrawn, monkeypatch):
    def too_far(true, solver, node, j, end):
        bound, x = true(solver, node, j, end)
        return bound + 0.3 * (node.upper[j] - node.lower[j]), x

    monkeypatch.setattr(tree_search, "_PATIENCE", 0)
    cost = radopf.solve("tree9_quadratic").objective
    assert faults_when_blind(partial(radopf.solve, "tree9_quadratic"), cost) == []
    spoil(extremes.Extremes, "_extreme", too_far)
    with blinded(cost):
        assert_withdrawn(radopf.solve("tree9_quadratic"), "tightened or discarded")


def test_the_propagated_box(spoil, assert_withdrawn):
    def halved(true, *given):
        box = true(*given)
        box.lower[0] = (box.lower[0] + box.upper[0]) / 2
        return box

    spoil(problem, "root_box", halved)
    assert_withdrawn(radopf.solve("three_bus"), "the box that propagation gave")


def test_a_false_proof_of_infeasibility(monkeypatch, assert_withdrawn):
    """No point is sought in a case that propagation empties. The diagnosis then finds one."""
    true = driver.problem_of

    def emptied(opf):
        found = true(opf)
        found.is_empty = opf.objective_kind == "cost"
        return found

    monkeypatch.setattr(driver, "problem_of", emptied)
    assert_withdrawn(radopf.solve("three_bus"), "the proof of infeasibility", "unknown")


def test_a_parts_cut(spoil, assert_withdrawn, monkeypatch):
    def too_high(true, *given):
        cut, run = true(*given)
        return passes._Searched(cut._replace(bound=cut.bound + 0.01 * abs(cut.bound)), run)

    monkeypatch.setattr(parts_search, "PATIENCE", 0)
    assert radopf.solve(random_station(0)).status == "optimal"
    spoil(passes.ByParts, "_search_part", too_high)
    assert_withdrawn(radopf.solve(random_station(0)), "a part's cut")


def test_a_bound_within_a_part(spoil, assert_withdrawn, monkeypatch):
    monkeypatch.setattr(parts_search, "PATIENCE", 0)
    spoil(passes, "LocalSolver", lambda true, own, run: run.prove(1e9) or true(own, run))
    assert_withdrawn(radopf.solve(random_station(0)), "in a part")


def test_the_sdp(spoil, assert_withdrawn):
    def with_a_wrong_diagonal(true, matrices, i, j, imaginary):
        at, sign = true(matrices, i, j, imaginary)
        return at, sign * (0.9999 if i == j else 1.0)

    case = meshed_case(2, squeeze=False).case
    assert radopf.solve(case).status == "optimal"
    spoil(sdp.SemidefiniteVoltages, "_entry", with_a_wrong_diagonal)
    assert_withdrawn(radopf.solve(case), "contradicts")


def test_a_switchs_mode(spoil, assert_withdrawn):
    solve = partial(radopf.reconfigure, "tied_feeders", objective="losses")
    assert solve().status == "optimal"
    spoil(
        switched,
        "SeriesFlow",
        lambda true, model, r, *rest: true(model, lambda v: r(v) * 1.05, *rest),
    )
    assert_withdrawn(solve(), "contradicts")


def test_switches_that_are_wrongly_proven_infeasible(spoil, assert_withdrawn):
    spoil(switching_search.TopologySearch, "_relaxation", lambda *_: None)
    assert_withdrawn(radopf.reconfigure("tied_feeders"), "the proof of infeasibility")


def test_a_choice_that_is_still_open_is_branched_on_and_never_rounded(spoil):
    """Without splits to branch on, every node reaches `settle` with its choices undecided."""
    usual = radopf.reconfigure("tied_feeders", max_switchings=2)
    spoil(switching_search, "Choices", lambda true, splits, *rest: true(splits[:0], *rest))
    spoil(switching_search.Topologies, "guess", lambda *_: None)
    spoil(choices.ChoiceSolver, "check_witnesses", lambda *_: None)
    found = radopf.reconfigure("tied_feeders", max_switchings=2)
    assert (found.status, found.objective) == ("optimal", pytest.approx(usual.objective, rel=1e-4))


def on_or_off():
    """The second unit is off, or runs at 0.2 MW or more."""
    opf = radopf.OPF("pv_feeder")
    on = opf.model.variable("on", binary=True)
    opf.model.add(opf.pg[1] <= 1e9 * on)
    opf.model.add(opf.pg[1] >= 0.2 * on)
    return opf


def test_a_lowered_big_m(spoil, assert_withdrawn):
    """The local solver shares the lowered rows, so the witness comes from an unspoilt solve."""

    def far_too_low(true, program, *box):
        rows = (lowered := true(program, *box)).rows
        value = rows.matrix.value * np.where(rows.matrix.value == program.rows.matrix.value, 1, 0.1)
        return replace(lowered, rows=rows._replace(matrix=rows.matrix.with_values(value)))

    def solved_beside(witness):
        with blinded(witness.objective, witnesses=[witness]):
            return on_or_off().solve(method="tree")

    best = driver.Solve(on_or_off()._opf, Options(method="tree")).run().run.bracket.best
    assert solved_beside(best).lower_bound <= best.objective
    spoil(problem, "with_lowered_big_m", far_too_low)
    assert_withdrawn(solved_beside(best), "contradicts")


def blind_bound_holds(solve):
    """Whether a circuit's search, blind to its optimum, proves a bound that allows that."""
    cost = solve().objective
    with blinded(cost, margin=0.01 * abs(cost)):
        bound = solve().lower_bound
    return bound is not None and bound <= cost + 1e-6 * abs(cost)


def test_a_circuits_first_box(spoil, withdrawals):
    """The local solver works outside that box, so its point exposes the box."""
    spoil(reach.Reach, "_moved_currents", lambda true, *given: 0.3 * true(*given))
    assert radopf.solve("rooftops").status != "optimal" and withdrawals
    withdrawals.clear()


def test_a_circuits_bound_from_prices(spoil, withdrawals, tmp_path):
    solve = partial(radopf.solve, small_circuit(tmp_path), control="inverters")
    assert blind_bound_holds(solve)
    spoil(dual_bound, "least_worth", lambda true, *given: 0.9 * true(*given))
    assert not blind_bound_holds(solve)
    withdrawals.clear()


def test_the_prices_of_a_worse_local_optimum(spoil, tmp_path):
    """Only the charge for the falling directions keeps them from proving that point optimal."""
    (path := tmp_path / "weak.dss").write_text(WEAK)
    formulation = CircuitFormulation(read_circuit(path, Overrides(control=("inverters",))))
    own, rng = problem.Problem.propagated(formulation.compile()), np.random.default_rng(0)
    starts, solver = (
        rng.uniform(own.lower, own.upper, (40, len(own.unit))),
        local.LocalSolver(own, Run()),
    )
    optima = [it for start in starts if (it := solver.solve(start, local.WARM, 100)) and it.duals]
    costs = [own.program.objective.at(it.x) for it in optima]

    def highest_bound():
        return max(
            circuit_bound.bound_by_prices(
                formulation,
                Run(bracket=Bracket(ceiling=cost)),
                it.x * own.unit,
                own.scaling.duals(it.duals),
            )
            for it, cost in zip(optima, costs, strict=True)
        )

    assert highest_bound() <= min(costs) + 1e-8 < max(costs) - 1e-3
    spoil(dual_bound._Convex, "most_added", lambda *_: 0.0)
    assert highest_bound() > min(costs) + 1e-3


def test_a_circuits_second_order_terms(spoil, withdrawals, monkeypatch):
    monkeypatch.setattr(circuit_bound, "MAX_PORTS", 0)
    solve = partial(radopf.solve, "rooftops", control="inverters")
    assert blind_bound_holds(solve)
    spoil(frame.Frame, "remainder", lambda true, *given: tuple(it + 1e-3 for it in true(*given)))
    assert not blind_bound_holds(solve)
    withdrawals.clear()
