"""The search by parts, against the single tree and against feeders solved one by one."""

from functools import partial

import numpy as np
import pytest
from helpers.blind import faults_when_blind
from helpers.random_stations import random_station
from long.decomposition import disagreements

import radopf
from radopf._backends import conic
from radopf._engines import local, search
from radopf._engines.parts import passes
from radopf._engines.parts.clusters import clustered
from radopf._engines.parts.partition import TRUNK, partition
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.selection import select
from radopf._formulations.opf import Formulation
from radopf._kernel import interior
from radopf._solve.driver import Solve, problem_of
from radopf._solve.first_point import first_point
from radopf._solve.options import Options
from radopf._studies.scenarios.reading import ScenarioInput
from radopf._studies.scheduling.horizon import Horizon
from radopf._studies.scheduling.planning import plan_of


def copies(count, supply=0.0):
    """So many PV feeders on the source's bus, or behind a reactance of `supply`."""
    one, net = radopf.read("pv_feeder"), radopf.NetworkBuilder(base_mva=10)
    bus, gen, branch, price = one.bus, one.gen, one.branch, one.p_cost.polynomial[:, 1]
    assert one.base_mva == 10 and bus.reference[0] and gen.bus[0] == bus.id[0]
    busbar = net.add_bus(1, vmin=bus.vmin[0], vmax=bus.vmax[0], reference=True)
    net.add_gen(1, pmin=-np.inf, price=price[0])
    if supply:
        net.add_branch(1, busbar := net.add_bus(2), r=supply / 20, x=supply)
    for copy in range(1, count + 1):
        ids = {bus.id[0]: busbar} | {old: 1000 * copy + old for old in bus.id[1:]}
        for k in range(1, len(bus)):
            limits = {name: getattr(bus, name)[k] for name in ("pd", "qd", "vmin", "vmax")}
            net.add_bus(ids[bus.id[k]], **limits)
        for f, t, r, x in zip(branch.from_bus, branch.to_bus, branch.r, branch.x, strict=True):
            net.add_branch(ids[f], ids[t], r=r, x=x)
        for k in range(1, len(gen)):
            limits = {name: getattr(gen, name)[k] for name in ("pmax", "qmin", "qmax")}
            net.add_gen(ids[gen.bus[k]], **limits, price=price[k])
    return net.build()


def test_parts_and_the_single_tree_agree():
    found = [disagreements(seed) for seed in range(36)]
    assert [wrong for *_, wrong in found if wrong] == []
    assert sum(cuts > 0 for _, cuts, _ in found) >= 12
    assert {result.status for result, *_ in found} == {"optimal", "infeasible"}


def test_feeders_on_a_fixed_busbar_add_up_in_cost_and_in_nodes():
    one, many = radopf.solve(copies(1)), radopf.solve(copies(24))
    assert one.relaxation.outcome == "inexact" and many.status == "optimal"
    assert many.objective == pytest.approx(24 * one.objective, rel=1e-4)
    assert many.lower_bound <= 24 * one.objective
    assert many.nodes <= 3 * 24 * one.nodes


def test_each_feeder_is_a_part_and_the_transformer_is_the_trunk():
    problem = problem_of(opf := Formulation(copies(5, supply=0.01)))
    of_bus = partition(problem).of_variable[opf.w.columns]
    assert list(of_bus[:2]) == [TRUNK, TRUNK]
    by_feeder = of_bus[2:].reshape(5, -1)
    assert sorted(by_feeder[:, 0]) == list(range(5)) and not np.ptp(by_feeder, axis=1).any()


def test_any_number_of_threads_gives_the_same_result():
    network = copies(12, supply=0.004)
    one, *others = (radopf.solve(network, threads=n).to_dict() | {"seconds": 0} for n in (1, 2, 7))
    assert one["status"] == "optimal" and others == [one, one]


def test_parts_that_run_out_of_nodes_are_searched_again(monkeypatch):
    usual = radopf.solve(network := random_station(0))
    monkeypatch.setattr(search, "PATIENCE", 0)
    monkeypatch.setattr(passes, "_FIRST_NODES", 1)
    short = radopf.solve(network)
    assert short.status == "optimal" and short.lower_bound <= usual.objective


def test_parts_keep_to_the_node_limit_of_the_whole():
    solved = Solve(Formulation(copies(24)), Options(node_limit=50)).solve()
    assert solved.solution.status == "feasible" and solved.solution.nodes <= 50 + 2 * 24


def test_the_local_solves_iterations_do_not_grow_with_the_feeders(monkeypatch):
    class Counted:
        def __init__(self, *given):
            self.iterate, self.count = true(*given), 0
            runs.append(self)

        def advance(self, _, hopeless):
            while not (state := self.iterate.advance(1, hopeless)) and self.count < 200:
                self.count += 1
            assert state == 1
            return state

        def __getattr__(self, name):
            return getattr(self.iterate, name)

    def iterations(count):
        rng, network = np.random.default_rng(0), copies(count, 0.1 / count)
        pmax = network.gen.pmax[1:] * rng.uniform(0.5, 1.5, len(network.gen) - 1)
        opf = Formulation(network.with_gens(range(1, len(network.gen)), pmax=pmax))
        runs.clear()
        first_point(opf, problem_of(opf), Run())
        return runs[0].count

    true, runs = interior.Iterate, []
    monkeypatch.setattr(interior, "Iterate", Counted)
    few, many = iterations(12), iterations(96)
    assert many <= few + 2


def test_a_large_network_without_a_first_point_is_solved_by_parts(monkeypatch):
    """Nor does any solve of the whole go to Clarabel, although our own solver falls short."""

    def failing_at_first(solver, *given, **named):
        tries.append(solver.problem.program.size)
        is_early = tries[-1] == tries[0] and tries.count(tries[0]) <= 2
        return None if is_early else solve(solver, *given, **named)

    def watched(shape, *rest):
        assert len(shape.indptr) < 500
        return on_clarabel(shape, *rest)

    usual, tries = radopf.solve(network := copies(12, 0.01)), []
    solve, on_clarabel = local.LocalSolver.solve, conic.solve_on_clarabel
    monkeypatch.setattr(local.LocalSolver, "solve", failing_at_first)
    monkeypatch.setattr(conic, "solve_on_clarabel", watched)
    monkeypatch.setattr(conic, "_LARGEST_FOR_CLARABEL", 1000)
    monkeypatch.setattr("radopf._engines.relaxation._ACCURATE", 0.0)
    found = radopf.solve(network, time_limit=60)
    assert (found.status, found.objective) == ("optimal", pytest.approx(usual.objective, rel=1e-4))


def sunny_noons(days):
    """Three steps a day, with so much sun in two of them that the battery's direction is open."""
    steps = {"load_scale": [0.4, 0.4, 1.2], "pmax_scale:PV": [3, 3, 0], "price:1": [40, 41, 90]}
    return {name: values * days for name, values in steps.items()}


def test_clusters_hold_the_chosen_steps_and_the_energy_between_them():
    steps = ScenarioInput(sunny_noons(3))
    plan, _ = plan_of(radopf.read("battery_feeder"), steps, None, None, ("branch-flow", "cost"))
    opf = Horizon(plan).opf
    parts = partition(problem_of(opf))
    by_step = parts.of_variable[opf.w.columns].reshape(9, -1)[:, -1]
    coarse, clusters = clustered(parts, by_step[[0, 1, 3, 4, 5]])
    after = coarse.of_variable[opf.w.columns].reshape(9, -1)[:, -1]
    first, second = clusters
    assert list(after) == [first, first, by_step[2], second, second, second, *by_step[6:]]
    in_trunk = [np.count_nonzero(each.of_constraint == TRUNK) for each in (parts, coarse)]
    assert 4 * in_trunk[0] == 9 * in_trunk[1]


def test_a_binary_that_switches_a_power_off_leaves_it_fixed_in_the_scaled_problem():
    """Rounding leaves it a box of 1e-14, which must not be scaled up to look like a choice."""
    steps = ScenarioInput(sunny_noons(1))
    plan, _ = plan_of(radopf.read("battery_feeder"), steps, None, None, ("branch-flow", "cost"))
    horizon = Horizon(plan)
    whole = problem_of(horizon.opf)
    lower, upper = whole.unscaled_box
    lower[whole.program.integers] = 1
    charging = Problem.within(whole.original, (lower, upper), np.inf)
    assert select(charging).fixed[horizon._batteries._discharge.columns].all()


@pytest.mark.parametrize("seed", range(3))
def test_the_cuts_of_clusters_allow_the_optimum_when_blind(seed, monkeypatch):
    """The clusters do all the work here: the passes over single steps are left out."""

    def counted(parts, node, chosen, pricing):
        cut_parts.append(chosen.tolist())
        return cut(parts, node, chosen, pricing)

    draw, cut_parts, cut = np.random.default_rng(seed).uniform, [], passes.ByParts.cut
    steps = {name: values * draw(0.7, 1.3, 6) for name, values in sunny_noons(2).items()}
    solve = partial(radopf.schedule, "battery_feeder", steps, hours=2)
    optimum = solve().objective
    noons = np.array([0, 1, 3, 4])
    monkeypatch.setattr(
        passes, "clustered", lambda it, own: clustered(it, noons if len(it.weight) == 6 else own)
    )
    monkeypatch.setattr(passes.ByParts, "settle", lambda parts, root: parts.bound_whole(root))
    monkeypatch.setattr(passes.ByParts, "cut", counted)
    monkeypatch.setattr(search, "PATIENCE", 0)
    assert faults_when_blind(solve, optimum, hours=2, nodes=300) == []
    assert [6, 7] in cut_parts
