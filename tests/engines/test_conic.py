"""Our conic solver against Clarabel, on the relaxations of random networks."""

import numpy as np
import pytest
from helpers.random_cases import random_case

import radopf
from radopf._backends.conic import Careful, Quick
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._engines.tree.nodes import NodeSolver
from radopf._formulations.moments import with_moments
from radopf._formulations.opf import Formulation
from radopf._program.scaling import objective_scale
from radopf._solve.driver import problem_of


def relaxations(semidefinite):
    for seed in range(30):
        known = random_case(seed, 8)
        problem = problem_of(opf := Formulation(radopf.read(known.case)))
        if semidefinite:
            problem = Problem.within(with_moments(opf), problem.unscaled_box, np.inf)
        if np.isfinite(problem.upper - problem.lower).all():
            unit = objective_scale(problem.program.objective)
            yield NodeSolver(problem, Run()).conic, (problem.lower, problem.upper), unit, known.cost


@pytest.mark.parametrize("semidefinite", [False, True])
def test_the_bound_is_clarabels_optimum(semidefinite):
    close = []
    for conic, box, unit, known_cost in relaxations(semidefinite):
        theirs = conic.solve(*box, how=Careful()).value
        bound = conic.solve(*box, how=Quick(1e-6 * unit, 1e-6)).bound(*box)
        assert bound <= min(theirs + 1e-6 * unit, known_cost)
        close.append(bound > theirs - 1e-4 * unit)
    assert len(close) > 15 and np.mean(close) > 0.9  # the search gives the others to Clarabel


def test_a_target_ends_the_solve_early_with_a_bound_above_it():
    short = []
    for conic, box, unit, _ in relaxations(semidefinite=False):
        target = conic.solve(*box, how=Careful()).value - 0.05 * unit
        answer = conic.solve(*box, how=Quick(1e-6 * unit, 1e-6, target))
        assert answer.bound(*box) >= target
        short.append(not answer.solved)
    assert np.mean(short) > 0.9
