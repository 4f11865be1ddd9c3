"""What a convex relaxation gives by itself."""

from dataclasses import dataclass, field
from typing import Literal

from radopf._kernel.arrays import Floats, Indices
from radopf._network.tables import Table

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
class RelaxedBuses(Table):
    """By input row, the relaxed voltage in p.u. It is no solution of the AC equations."""

    id: Indices
    vm: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class RelaxedGens(Table):
    """By input row, the relaxed MW and MVAr. They are no solution of the AC equations."""

    bus: Indices
    pg: Floats
    qg: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class RelaxedSolution:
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
    relaxed_bus: RelaxedBuses | None = field(default=None, repr=False)
    relaxed_gen: RelaxedGens | None = field(default=None, repr=False)
