"""The entry points that join the layers: read, formulate, solve and diagnose."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from numpy.typing import ArrayLike

from radopf._dsl.expressions import Expression, Operand, Quadratic, broadcast
from radopf._dsl.model import Model
from radopf._engines.run import Progress
from radopf._errors import InputError
from radopf._formulations.opf import CoordinatesName, Formulation, ObjectiveName
from radopf._formulations.sdp import SemidefiniteVoltages
from radopf._io.reading import Source, read
from radopf._network.network import Network
from radopf._solve import relax as relaxing
from radopf._solve.driver import Solve
from radopf._solve.options import Method, Options, Strengthening
from radopf._solve.records import Diagnosis
from radopf._solve.result import Interrupted, Result
from radopf._studies import diagnosis
from radopf._tolerances import DEFAULT_GAP


def solve(
    case: Source,
    *,
    method: Method = "auto",
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    objective: ObjectiveName = "cost",
    coordinates: CoordinatesName = "branch-flow",
    strengthening: Strengthening = "local-cuts",
    threads: int = 1,
    diagnose: bool = True,
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Solve a case to global optimality, or prove that it has no AC point.

    `case` is anything that `read` takes. `time_limit` is in seconds and covers every phase; a
    meshed case gets 60 by default. `strengthening` applies to the method "scip". `progress` is
    called whenever the search reports. Ctrl-C raises `Interrupted`, which holds the result so far.
    """
    started = time.perf_counter()
    options = Options(
        method=method,
        gap=gap,
        time_limit=time_limit,
        strengthening=strengthening,
        threads=threads,
        progress=progress,
    )
    formulation = Formulation(read(case), coordinates, objective)
    return _solve(formulation, options, diagnose, time.perf_counter() - started)


def _solve(
    formulation: Formulation, options: Options, diagnose: bool, spent: float = 0.0
) -> Result:
    solver = Solve(formulation, options, spent)
    result = solver.result()
    if result.status != "infeasible" or not diagnose:
        return result
    if formulation.user_constraints or formulation.injections:
        return replace(
            result, diagnosis=Diagnosis(note="a model with added constraints is not diagnosed")
        )
    try:
        found = diagnosis.diagnose(formulation.network, solver.run.remaining)
    except KeyboardInterrupt:
        raise Interrupted(replace(result, stopped="interrupted")) from None
    return replace(result, diagnosis=found, seconds=solver.run.seconds)


def relax(
    case: Source,
    *,
    kind: relaxing.Kind = "socp",
    cuts: bool = False,
    objective: ObjectiveName = "cost",
    time_limit: float | None = None,
) -> relaxing.Relaxation:
    """Solve the SOCP or SDP relaxation alone, with Algorithm 1's bounds and cuts if `cuts`."""
    started = time.perf_counter()
    if kind not in ("socp", "sdp"):
        raise InputError(f"kind must be 'socp' or 'sdp', not {kind!r}")
    formulation = Formulation(read(case), objective=objective)
    sdp = SemidefiniteVoltages(formulation) if kind == "sdp" else None
    return relaxing.relax(formulation, sdp, cuts, time_limit, time.perf_counter() - started)


class OPF:
    """A case's OPF as a model to extend. Add to `model`, then `solve`.

    Its vectors have one entry for each row of the input, counted from 0, in MW, MVAr and p.u.
    Rows that are out of service are zero.
    """

    def __init__(
        self,
        case: Source,
        *,
        objective: ObjectiveName = "cost",
        coordinates: CoordinatesName = "branch-flow",
    ) -> None:
        self._formulation = Formulation(read(case), coordinates, objective)

    @property
    def network(self) -> Network:
        return self._formulation.network

    @property
    def model(self) -> Model:
        return self._formulation.model

    def _by_gen(self, output: Expression) -> Expression:
        return (
            output.sum_by(self.network._topology.gens, len(self.network.gen))
            * self.network.base_mva
        )

    def _by_branch(self, values: Expression) -> Expression:
        return values.sum_by(self.network._topology.branches, len(self.network.branch))

    def _flow(self, end: int, part: int) -> Expression:
        return (
            self._by_branch(self._formulation.coordinates.flows[end][part]) * self.network.base_mva
        )

    @cached_property
    def pg(self) -> Expression:
        """Real generation in MW."""
        return self._by_gen(self._formulation.pg)

    @cached_property
    def qg(self) -> Expression:
        """Reactive generation in MVAr."""
        return self._by_gen(self._formulation.qg)

    @cached_property
    def w(self) -> Expression:
        """The squared voltage magnitude by bus row. `network.bus_rows` turns ids into rows."""
        return self._formulation.w.sum_by(self.network._topology.buses, len(self.network.bus))

    @cached_property
    def pf(self) -> Expression:
        """The MW that enter each branch at its from end."""
        return self._flow(0, 0)

    @cached_property
    def qf(self) -> Expression:
        """The MVAr that enter each branch at its from end."""
        return self._flow(0, 1)

    @cached_property
    def pt(self) -> Expression:
        """The MW that enter each branch at its to end."""
        return self._flow(1, 0)

    @cached_property
    def qt(self) -> Expression:
        """The MVAr that enter each branch at its to end."""
        return self._flow(1, 1)

    @cached_property
    def c(self) -> Expression:
        """|V_from||V_to| cos(θ_to - θ_from) by branch."""
        return self._by_branch(self._formulation.coordinates.products[0])

    @cached_property
    def s(self) -> Expression:
        """|V_from||V_to| sin(θ_to - θ_from) by branch."""
        return self._by_branch(self._formulation.coordinates.products[1])

    @property
    def cost(self) -> Expression | Quadratic:
        """The case's cost in $/h, or its total generation in MW if it has no costs."""
        return self._formulation.cost

    @property
    def losses(self) -> Expression:
        """The MW lost in all branches."""
        return self._formulation.losses

    def inject(self, buses: ArrayLike, *, p: Operand = 0.0, q: Operand = 0.0) -> None:
        """Feed `p` MW and `q` MVAr, numbers or expressions, into the buses with these ids."""
        network = self.network
        rows = network.bus_rows(buses)
        at = network._topology.bus_number[rows]
        if (at < 0).any():
            raise InputError(
                f"bus {network.bus.id[rows[at < 0][0]]} is not energised", network.name
            )
        count = len(network._topology.buses)
        real, reactive = (
            broadcast(each, 0 * at)[0].sum_by(at, count) / network.base_mva for each in (p, q)
        )
        self._formulation.inject(real, reactive)

    def solve(
        self,
        *,
        method: Method = "auto",
        gap: float = DEFAULT_GAP,
        time_limit: float | None = None,
        strengthening: Strengthening = "local-cuts",
        threads: int = 1,
        diagnose: bool = True,
        progress: Callable[[Progress], object] | None = None,
    ) -> Result:
        """As `radopf.solve`. The point is verified against the added constraints too."""
        options = Options(
            method=method,
            gap=gap,
            time_limit=time_limit,
            strengthening=strengthening,
            threads=threads,
            progress=progress,
        )
        return _solve(self._formulation, options, diagnose)

    def relax(self, *, time_limit: float | None = None) -> relaxing.Relaxation:
        """The model's SOCP relaxation, with integers continuous and products under envelopes."""
        return relaxing.relax(self._formulation, None, False, time_limit)
