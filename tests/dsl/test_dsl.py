"""The modelling layer by itself, on Clarabel and on SCIP."""

import numpy as np
import pytest
import scipy.sparse

import radopf
from radopf import ConeSurface, ModelError, RotatedCone, SecondOrderCone
from radopf._api.results import _Readable
from radopf._backends.conic import ConicProblem
from radopf._backends.scip import ScipModel
from radopf._dsl.constraints import Values
from radopf._engines.local import COLD, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.relaxation import own_limits, solve_relaxation
from radopf._engines.run import Run
from radopf._kernel.conic import Task
from radopf._solve.driver import problem_of


class Found(_Readable):
    def __init__(self, values):
        self._values = values


def prepared(model):
    return Problem.propagated(model._core.compile())


def on_clarabel(model):
    relaxed = solve_relaxation(prepared(model), Run())
    return Found(Values(relaxed.x, relaxed.duals, model._core.identity))


def on_local_solver(model):
    problem = prepared(model)
    local = LocalSolver(problem, Run())
    found = local.solve(local.flat_start(), COLD)
    duals = problem.scaling.duals(found.duals)
    return Found(Values(found.x * problem.unit, duals, model._core.identity))


def test_expressions_follow_numpy():
    random, model = np.random.default_rng(0), radopf.Model()
    x, y = model.variable("x", 4), model.variable("y")
    at, matrix = random.normal(size=5), random.normal(size=(3, 4))
    sparse, mask = scipy.sparse.csr_array(matrix), np.array([True, False, True, True])
    for formula in (
        lambda x, y: 2 * x - y + [1, 2, 3, 4],
        lambda x, y: 1 - (x + y)[::-1] / 4,
        lambda x, y: matrix @ (x * at[:4] + 1),
        lambda x, y: sparse @ (x + 1) + (x @ matrix.T),
        lambda x, y: (x + x[[3, 3, 0, 1]])[mask].sum() * at[:2] + at[:4] @ x,
        lambda x, y: (3 * (x - 1) ** 2 + x).sum() + y**2 - y,
    ):
        np.testing.assert_allclose(formula(x, y)._core.at(at), formula(at[:4], at[4:]))
    np.testing.assert_allclose(
        x.sum_by([1, 0, 1, 1], 3)._core.at(at), [at[1], at[[0, 2, 3]].sum(), 0]
    )
    np.testing.assert_allclose(radopf.stack(y, 7, x[1])._core.at(at), [at[4], 7, at[1]])


@pytest.mark.parametrize("solve", [on_clarabel, on_local_solver])
def test_values_and_duals_of_a_quadratic_program(solve):
    model = radopf.Model()
    x = model.variable("x", 3, lower=[-9, -9, 1], upper=9)
    total = model.add(x[:2].sum() == 2)
    cap, idle = model.add(2 * x[0] <= 1), model.add(x[1] >= -5)
    model.minimize(((x - [1, 1, 0]) ** 2).sum())
    found = solve(model)
    assert found.value(x) == pytest.approx([0.5, 1.5, 1], abs=1e-6)
    assert [found.dual(each)[0] for each in (total, cap, idle)] == pytest.approx(
        [1, -1, 0], abs=1e-5
    )
    assert found.dual(x) == pytest.approx([0, 0, 2], abs=1e-5)


@pytest.mark.parametrize("solve", [on_clarabel, on_local_solver])
def test_values_and_duals_of_cones(solve):
    model = radopf.Model()
    x = model.variable("x", 3)
    ball, rotated = (
        model.add(SecondOrderCone(5, x[0] - 1, x[1])),
        model.add(RotatedCone(2, 8, x[2])),
    )
    model.minimize(-(np.array([3, 4, 1]) @ x))
    found = solve(model)
    assert found.value(x) == pytest.approx([4, 4, 4], abs=1e-4)
    assert [found.dual(ball)[0], found.dual(rotated)[0]] == pytest.approx([-5, -0.25], abs=1e-4)


def test_a_surface_is_a_cone_on_clarabel_and_an_equation_on_scip():
    model = radopf.Model()
    x = model.variable("x", 2, lower=0, upper=[0.8, 2])
    model.add(ConeSurface(1, 1, x[0], x[1]))
    model.minimize(x[0] + 3 * x[1])
    assert on_clarabel(model).value(x) == pytest.approx([0, 0], abs=1e-6)
    problem = prepared(model)
    scip = ScipModel(
        problem.program, problem.program.variables.lower, problem.program.variables.upper
    )
    scip.scip.optimize()
    assert x._core.at(scip.values(scip.scip.getBestSol()) * problem.unit) == pytest.approx(
        [0.8, 0.6], abs=1e-5
    )


def test_bounds_hold_for_any_multipliers():
    problem = problem_of(radopf.OPF("tree9_quadratic")._opf)
    optimum, random = radopf.solve("tree9_quadratic").objective, np.random.default_rng(0)
    box = problem.lower, problem.upper
    conic = ConicProblem(problem.program, own_limits(problem.program, *box))
    good = conic.solve(*box).multipliers
    for noise in (0, 1e-6, 1e-3, 1, 1e6, np.nan):
        z, costs = good + noise * random.normal(size=len(good)), conic._own_costs
        task = Task(*box, problem.program.objective, (*costs[:2], 1.0), False)
        found = conic._kernel.check(task, np.zeros(len(costs[0])), z, True, False)
        assert conic._answer(found).bound(*box) <= optimum


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda m, x: x * x, "model.product"),
        (lambda m, x: x + x[:2], "sizes 2 and 3"),
        (lambda m, x: np.ones((2, 2)) @ x, "does not multiply"),
        (lambda m, x: m.add(0 <= x <= 1), "two constraints"),
        (lambda m, x: m.add(True), "expected a comparison"),
        (lambda m, x: m.add(x <= np.nan), "not a finite number"),
        (lambda m, x: m.add(x**2 <= 1), "cone"),
        (lambda m, x: m.minimize(x), "size 3"),
        (lambda m, x: m.minimize(-2 * (x**2).sum()), "not convex"),
        (lambda m, x: m.minimize(-(x**2).sum()), "not convex"),
        (lambda m, x: m.variable("x"), "already has"),
        (lambda m, x: m.variable("y", lower=2, upper=1), "between its bounds"),
        (lambda m, x: x + radopf.Model().variable("z"), "two models"),
        (lambda m, x: radopf.Model().add(x <= 1), "another model"),
    ],
)
def test_misuse_is_explained(misuse, message):
    model = radopf.Model()
    with pytest.raises(ModelError, match=message):
        misuse(model, model.variable("x", 3))
