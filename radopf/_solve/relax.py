"""A convex relaxation by itself: a bound, and never a dispatch."""

from dataclasses import replace

import numpy as np

from radopf._dsl.constraints import Values
from radopf._engines.algorithm_1 import algorithm_1
from radopf._engines.problem import Problem
from radopf._engines.relaxation import Relaxed, solve_relaxation
from radopf._engines.run import Bracket, Limits, Run, finite
from radopf._formulations.line_products import LineProducts
from radopf._formulations.opf import Formulation
from radopf._formulations.sdp import SemidefiniteVoltages
from radopf._kernel.arrays import Floats
from radopf._program.scaling import gap_floor
from radopf._results.relaxation import BranchSlacks, RelaxedBuses, RelaxedGens, RelaxedSolution
from radopf._solve.driver import problem_of
from radopf._solve.exactness import invented_power
from radopf._solve.options import Options
from radopf._solve.tables import by_row

_UNFINISHED = (
    "the SDP was not solved to its end: the bound is proven, but may be below the SDP's own, "
    "and the relaxed point is a rough one"
)


def relax_to_sdp(
    opf: Formulation, cuts: bool, options: Options, started: float
) -> tuple[RelaxedSolution, Values | None]:
    """Early iterates prove less than the SOCP, so under a time limit that is solved first."""
    plain = relax_model(opf, None, False, options, started) if options.time_limit else None
    found, values = relax_model(opf, SemidefiniteVoltages(opf), cuts, options, started)
    if plain and (found.status == "unknown" or _UNFINISHED in found.warnings):
        socp, bound = plain[0], -np.inf if found.bound is None else found.bound
        if socp.status == "infeasible" or (socp.bound is not None and socp.bound > bound):
            warnings = (*socp.warnings, _UNFINISHED) if socp.status == "bound" else socp.warnings
            return replace(socp, kind="sdp", seconds=found.seconds, warnings=warnings), plain[1]
    return found, values


def relax_model(
    opf: Formulation,
    sdp: SemidefiniteVoltages | None,
    cuts: bool,
    options: Options,
    started: float | None = None,
) -> tuple[RelaxedSolution, Values | None]:
    limits, network, topology = options.limits(started), opf.network, opf.grid.topology
    relaxed, count = _solve(opf, cuts, limits)
    unfinished = bool(sdp and relaxed.last is not None and np.isfinite(relaxed.bound))
    x, slack, power, residual = relaxed.last if unfinished else relaxed.x, None, None, None
    if x is not None:
        taps = opf.coordinates.taps
        turns = taps.by_branch(taps.turns_at(x))[topology.line_branch]
        products = (each.at(x) * turns for each in opf.coordinates.line_products)
        point = np.concatenate([opf.w.at(x), *products])
        output = opf.pg.at(x) + 1j * opf.qg.at(x)
        _, slacks, worst = opf.grid.cs_residuals(point[None], output[None])
        slack, residual = slacks[0, topology.line], float(worst[0])
        power = invented_power(opf, x) * network.base_mva
    beyond_2 = opf.grid.devices.has_settings or len(opf.grid.devices.varying_buses)
    rows, size = topology.branches, len(network.branch)
    found = RelaxedSolution(
        status="infeasible" if relaxed.bound == np.inf else "unknown" if x is None else "bound",
        kind="sdp" if sdp else "socp",
        bound=None if x is None else finite(relaxed.bound),
        rank=sdp.rank(x) if sdp and x is not None and not unfinished else None,
        ac_residual=None if opf.injections or beyond_2 else residual,
        cuts=count,
        seconds=limits.seconds,
        case=network.name,
        objective_kind=opf.objective_kind,
        warnings=(*opf.warnings, _UNFINISHED) if unfinished else opf.warnings,
        branch=BranchSlacks(
            from_bus=network.branch.from_bus,
            to_bus=network.branch.to_bus,
            cone_slack=by_row(rows, size, slack),
            invented_mw=by_row(rows, size, None if power is None else power.real),
            invented_mvar=by_row(rows, size, None if power is None else power.imag),
        ),
        relaxed_bus=None if x is None else _buses(opf, x),
        relaxed_gen=None if x is None else _gens(opf, x),
    )
    return found, None if x is None else Values(x, relaxed.duals, opf.model.identity)


def _buses(opf: Formulation, x: Floats) -> RelaxedBuses:
    bus, vm = opf.network.bus, np.sqrt(np.maximum(opf.w.at(x), 0.0))
    return RelaxedBuses(id=bus.id, vm=by_row(opf.grid.topology.buses, len(bus), vm))


def _gens(opf: Formulation, x: Floats) -> RelaxedGens:
    gen, rows = opf.network.gen, opf.grid.topology.gens
    pg, qg = (by_row(rows, len(gen), each.at(x) * opf.grid.base) for each in (opf.pg, opf.qg))
    return RelaxedGens(bus=gen.bus, pg=pg, qg=qg)


def _solve(opf: Formulation, cuts: bool, limits: Limits) -> tuple[Relaxed, int]:
    problem = problem_of(opf)
    run = Run(limits, Bracket(floor=gap_floor(problem.program.objective)))
    if not cuts:
        return solve_relaxation(problem, run), 0
    lines = LineProducts.of(opf)
    found = algorithm_1(problem, lines.scaled(problem.unit), run, True, limits.remaining / 2)
    program = problem.original.with_rows(found.box_rows(lines), found.cut_rows(lines))
    problem = Problem(program, *problem.unscaled_box, problem.hook)
    return solve_relaxation(problem, run), len(found.cut_lines)
