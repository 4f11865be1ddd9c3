"""A convex relaxation by itself: a bound, and never a dispatch."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from radopf._dsl.model import Values
from radopf._dsl.program import with_rows
from radopf._engines.problem import Problem, root_box
from radopf._engines.relaxation import Relaxed, solve_relaxation
from radopf._engines.rings import algorithm_1
from radopf._engines.run import Run
from radopf._formulations.opf import Formulation
from radopf._formulations.sdp import SemidefiniteVoltages
from radopf._kernel.arrays import Floats, Indices
from radopf._network.tables import Table
from radopf._solve.engines import rings_of
from radopf._solve.exactness import invented_power
from radopf._solve.options import check_time_limit
from radopf._solve.result import Readable
from radopf._solve.serialization import document
from radopf._solve.tables import by_row
from radopf._tolerances import DEFAULT_GAP

Kind = Literal["socp", "sdp"]

_NOTE = "a lower bound on the cost, not a dispatch: the relaxed point need not exist in the network"


@dataclass(frozen=True, eq=False, kw_only=True)
class BranchSlacks(Table):
    """By input row: w_from w_to - c² - s² in p.u., and the losses that this slack invents."""

    from_bus: Indices
    to_bus: Indices
    cone_slack: Floats
    invented_mw: Floats
    invented_mvar: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Relaxation(Readable):
    """`status` is "bound", "infeasible" (and so is the OPF) or "unknown" (it was not solved).

    `rank` is that of the SDP's Hermitian matrix W = V V*, of order `buses`. `ac_residual` is the
    relaxed point's worst miss of formulation (2). `cuts` counts the Algorithm 1 cuts added.
    """

    status: Literal["bound", "infeasible", "unknown"]
    kind: Kind
    bound: float | None
    rank: int | None
    ac_residual: float | None
    cuts: int
    seconds: float
    case: str
    objective_kind: str
    warnings: tuple[str, ...]
    note: str = _NOTE
    branch: BranchSlacks = field(repr=False)
    _values: Values | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `radopf relax --json` prints."""
        return document(self)

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)


def relax(
    formulation: Formulation,
    sdp: SemidefiniteVoltages | None,
    cuts: bool,
    time_limit: float | None,
    spent: float = 0.0,
) -> Relaxation:
    check_time_limit(time_limit)
    run, network = Run(DEFAULT_GAP, time_limit or np.inf, spent=spent), formulation.network
    relaxed, count = _solve(formulation, cuts, run)
    slack = power = residual = None
    if relaxed.x is not None:
        x, (c, s) = relaxed.x, formulation.coordinates.line_products
        point = np.concatenate([each._at(x) for each in (formulation.w, c, s)])
        sg = formulation.pg._at(x) + 1j * formulation.qg._at(x)
        _, slacks, worst = formulation.grid.cs_residuals(point[None], sg[None])
        slack, residual = slacks[0, network._topology.line], float(worst[0])
        power = invented_power(formulation, x) * network.base_mva
    rows, size = network._topology.branches, len(network.branch)
    return Relaxation(
        status="infeasible"
        if relaxed.bound == np.inf
        else "unknown"
        if relaxed.x is None
        else "bound",
        kind="sdp" if sdp else "socp",
        bound=float(relaxed.bound)
        if relaxed.x is not None and np.isfinite(relaxed.bound)
        else None,
        rank=sdp.rank(relaxed.x) if sdp and relaxed.x is not None else None,
        ac_residual=None if formulation.injections else residual,
        cuts=count,
        seconds=run.seconds,
        case=network.name,
        objective_kind=formulation.objective_kind,
        warnings=formulation.warnings,
        branch=BranchSlacks(
            from_bus=network.branch.from_bus,
            to_bus=network.branch.to_bus,
            cone_slack=by_row(rows, size, slack),
            invented_mw=by_row(rows, size, None if power is None else power.real),
            invented_mvar=by_row(rows, size, None if power is None else power.imag),
        ),
        _values=None
        if relaxed.x is None
        else Values(relaxed.x, relaxed.duals, formulation.model._identity),
    )


def _solve(formulation: Formulation, cuts: bool, run: Run) -> tuple[Relaxed, int]:
    program, hook, count = formulation.model._compile(), formulation.box_unlimited, 0
    lower, upper, _ = root_box(program, hook)
    problem = Problem(program, lower, upper)
    if cuts:
        rings = rings_of(formulation)
        found = algorithm_1(problem, rings.scaled(problem.unit), run, True, run.remaining / 2)
        problem = Problem(
            with_rows(program, found.box_rows(rings), found.cut_rows(rings)), lower, upper
        )
        count = len(found.cut_lines)
    return solve_relaxation(problem, hook, run), count
