"""The solvers that radopf is compared with. Each returns a function that solves once."""

import contextlib
import io
import time
import warnings
from typing import NamedTuple

import casadi
import numpy as np
from pypower.api import ppoption, runopf

from radopf._backends.scip import ScipModel
from radopf._formats.matpower.writer import case_fields
from radopf._formulations.hints import compile_opf
from radopf._formulations.opf import Formulation
from radopf._network.network import grid_of
from radopf._solve.driver import problem_of

SCIP_CAP = 3.0
_QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


class Answer(NamedTuple):
    seconds: float
    objective: float | None  # None if the solver found no point
    capped: bool = False


def cell(answer, optimum):
    """Milliseconds, and what is wrong with the answer."""
    if answer is None:
        return ""
    text = f"{'>' * answer.capped}{1000 * answer.seconds:,.0f}"
    if answer.objective is None:
        return text + (", no point" if optimum else "")
    excess = (answer.objective - optimum) / abs(optimum) if optimum else np.nan
    return text + (f", {excess:+.2%}" if not abs(excess) <= 1e-4 else "")


def check_not_undercut(ours, theirs):
    if theirs.objective is not None:
        assert ours.objective is not None
        assert ours.objective <= theirs.objective + 1.1e-4 * abs(theirs.objective)


def plain_scip(network):
    """Formulation (2) with SCIP's default settings."""
    return _scip(compile_opf(Formulation(network, "cs")), defaults=True)


def scaled_scip(network):
    """Our scaled branch-flow model, without our bounds, cuts or starting point."""
    return _scip(problem_of(Formulation(network)).program, defaults=False)


def _scip(program, defaults):
    """To the same gap as radopf. Building is not timed."""

    def solve():
        model = ScipModel(program, program.variables.known_lower, program.variables.known_upper)
        if defaults:
            model.scip.resetParams()
        model.scip.setParams({"limits/gap": 1e-4, "limits/time": SCIP_CAP})
        constant = program.objective.constant  # part of the gap
        model.scip.setObjective(model.scip.getObjective() * model.scale + constant)
        started = time.perf_counter()
        model.scip.optimize()
        found = model.scip.getObjVal() if model.scip.getNSols() else None
        return Answer(time.perf_counter() - started, found, model.scip.getStatus() == "timelimit")

    return solve


def pypower(network):
    case = {key: value for key, value in case_fields(network).items() if not key.endswith("_name")}
    case["branch"][case["branch"][:, 5] == 0, 5] = 9900  # it fails without a rated branch
    options = ppoption(VERBOSE=0, OUT_ALL=0)

    def solve():
        started = time.perf_counter()
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            try:
                solved = runopf(case, options)
            except (ValueError, IndexError, TypeError):  # as with reactive costs
                solved = {"success": False}
        return Answer(time.perf_counter() - started, solved["f"] if solved["success"] else None)

    return solve


def ipopt(network):
    """The polar model from a flat start, with exact derivatives. Building is not timed."""
    grid, topology = grid_of(network), grid_of(network).topology
    buses, gens, f, t = len(grid.ids), len(grid.pmin), topology.f.tolist(), topology.t.tolist()
    vm, va, pg, qg = (casadi.SX.sym("x", size) for size in (buses, buses, gens, gens))
    y, angle, both = grid.branch_admittances, va[f] - va[t], vm[f] * vm[t]
    pf, qf = _flow(y[:, 0], y[:, 1], vm[f] ** 2, both, angle)
    pt, qt = _flow(y[:, 3], y[:, 2], vm[t] ** 2, both, -angle)
    at_f, at_t, at_gen = (_incidence(rows, buses) for rows in (f, t, topology.gen_bus.tolist()))
    rated, limited = (
        np.flatnonzero(np.isfinite(grid.rate_from)).tolist(),
        grid.angle_limited.tolist(),
    )
    rows = [
        (
            at_gen @ pg - at_f @ pf - at_t @ pt - grid.shunt.real * vm**2,
            grid.load.real,
            grid.load.real,
        ),
        (
            at_gen @ qg - at_f @ qf - at_t @ qt + grid.shunt.imag * vm**2,
            grid.load.imag,
            grid.load.imag,
        ),
        ((pf**2 + qf**2)[rated], np.full(len(rated), -np.inf), grid.rate_from[rated] ** 2),
        ((pt**2 + qt**2)[rated], np.full(len(rated), -np.inf), grid.rate_to[rated] ** 2),
        (angle[limited], grid.angmin, grid.angmax),
    ]
    cost = sum(
        casadi.sum1(coefficients * (output * grid.base) ** power)
        for costs, output in ((network.p_cost, pg), (network.q_cost, qg))
        if costs is not None
        for power, coefficients in enumerate(costs.polynomial[topology.gens].T)
    )
    problem = {
        "x": casadi.vertcat(vm, va, pg, qg),
        "f": cost,
        "g": casadi.vertcat(*(row[0] for row in rows)),
    }
    solver = casadi.nlpsol("opf", "ipopt", problem, _QUIET)
    swing = np.where(topology.parent < 0, 0, np.inf)
    lower, upper = (
        np.r_[grid.vmin, -swing, grid.pmin, grid.qmin],
        np.r_[grid.vmax, swing, grid.pmax, grid.qmax],
    )
    flat = np.clip(np.r_[np.ones(buses), np.zeros(buses + 2 * gens)], lower, upper)
    sides = {
        "lbg": np.concatenate([row[1] for row in rows]),
        "ubg": np.concatenate([row[2] for row in rows]),
    }

    def solve():
        started = time.perf_counter()
        found = solver(x0=flat, lbx=lower, ubx=upper, **sides)
        return Answer(
            time.perf_counter() - started, float(found["f"]) if solver.stats()["success"] else None
        )

    return solve


def _flow(own, other, w, both, angle):
    cos, sin = both * casadi.cos(angle), both * casadi.sin(angle)
    return (
        own.real * w + other.real * cos + other.imag * sin,
        -own.imag * w - other.imag * cos + other.real * sin,
    )


def _incidence(rows, buses):
    return casadi.DM(casadi.Sparsity.triplet(buses, len(rows), rows, list(range(len(rows)))), 1.0)


def ipopt_on_program(program, start=None):
    """A compiled model as it is, from this start or its own. Its integers are left continuous."""
    x, rows, cones, own = (
        casadi.MX.sym("x", program.size),
        program.rows,
        program.cones,
        program.variables,
    )
    kept = np.flatnonzero(~rows.redundant)
    linear, surfaces = rows.matrix.take(kept), program.surfaces.take(~program.surfaces.redundant)
    u, v, p, q = (x[each.tolist()] for each in surfaces.columns.T)
    members, cone = cones.members()
    inside = _incidence(cone.tolist(), len(cones.factor)) @ x[members.tolist()] ** 2
    products = program.products.take(~program.products.redundant)
    z, left, right = (x[each.tolist()] for each in products.columns.T)
    matrix = casadi.DM.triplet(
        linear.row.tolist(), linear.column.tolist(), linear.value, len(kept), program.size
    )
    parts = [
        (matrix @ x, rows.lower[kept], rows.upper[kept]),
        (p**2 + q**2 - surfaces.factor * u * v, 0 * surfaces.factor, 0 * surfaces.factor),
        (z - products.factor * left * right, 0 * products.factor, 0 * products.factor),
        (
            inside - cones.factor * x[cones.u.tolist()] * x[cones.v.tolist()],
            -np.inf * cones.factor,
            0 * cones.factor,
        ),
    ]
    square, slope, constant = program.objective
    cost = casadi.dot(square * x + slope, x) + constant
    problem = {"x": x, "f": cost, "g": casadi.vertcat(*(part[0] for part in parts))}
    solver = casadi.nlpsol("opf", "ipopt", problem, _QUIET)
    lbg, ubg = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
    start = np.clip(own.start if start is None else start, own.lower, own.upper)
    started = time.perf_counter()
    found = solver(x0=start, lbx=own.lower, ubx=own.upper, lbg=lbg, ubg=ubg)
    return Answer(
        time.perf_counter() - started, float(found["f"]) if solver.stats()["success"] else None
    )
