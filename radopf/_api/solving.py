"""The entry points that join the layers: read, formulate, solve and diagnose."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from radopf._api.modelling import Expression, Model, Operand, Quadratic, core_of, expression
from radopf._api.results import Interrupted, Relaxation, Result
from radopf._backends.interrupts import raise_if_pressed, recorded
from radopf._dsl.affine import Affine, Squares, broadcast
from radopf._engines.run import Progress
from radopf._errors import InputError
from radopf._formats.overrides import Control, Overrides
from radopf._formats.pandapower.json_file import import_seconds
from radopf._formats.reading import Source, is_circuit, read_for, read_switchgear
from radopf._formulations.opf import (
    CoordinatesName,
    Formulation,
    ObjectiveName,
    check_kind,
    lost_objective,
)
from radopf._network.network import Network
from radopf._results.relaxation import Kind
from radopf._solve.assembly import assemble
from radopf._solve.driver import Solve, SolveInterrupted
from radopf._solve.options import Method, Options, Strengthening
from radopf._solve.relax import relax_model, relax_to_sdp
from radopf._studies import diagnosis, generator
from radopf._studies.switching.reconfiguration import Reconfiguration


@recorded()
def solve(
    case: Source,
    *,
    method: Method = Options.method,
    gap: float = Options.gap,
    time_limit: float | None = None,
    objective: ObjectiveName = "cost",
    control: Control = None,
    vmin: float | None = None,
    vmax: float | None = None,
    max_loading: float | None = None,
    coordinates: CoordinatesName = "branch-flow",
    strengthening: Strengthening = Options.strengthening,
    threads: int = Options.threads,
    diagnose: bool = True,
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Solve a case to global optimality, or prove that it has no AC point.

    `case`, `control`, `vmin`, `vmax` and `max_loading` are as in `read`, and `case` may also be an
    OpenDSS script. `time_limit` is in seconds and covers every phase; by default a meshed case gets
    60 and a circuit 300. `strengthening` applies to the method "scip". `progress` is called
    whenever the search reports. Ctrl-C raises `Interrupted`, which holds the result so far.
    """
    options, overrides = Options.among(locals()), Overrides.among(locals())
    if is_circuit(case):
        from radopf._api.circuits import solve_circuit  # scipy is slow to import

        check_kind(coordinates, objective)
        return solve_circuit(case, objective, overrides, options, diagnose)
    network, started = _timed_read(case, objective, overrides)
    return _solve(Formulation(network, coordinates, objective), options, diagnose, started)


def _timed_read(case: Source, objective: str, overrides: Overrides) -> tuple[Network, float]:
    """The network, and when the clock began. Reading counts, but importing a reader does not."""
    started = time.perf_counter() - import_seconds()
    return read_for(case, objective, overrides), started + import_seconds()


def _solve(formulation: Formulation, options: Options, diagnose: bool, started: float) -> Result:
    solver, beyond_case = Solve(formulation, options, started), formulation.beyond_case
    try:
        ended = solver.run()
    except SolveInterrupted as stop:
        ended = stop.ended
    why = None
    try:
        if diagnose and ended.run.bracket.bound == np.inf and ended.stop != "interrupted":
            why = diagnosis.diagnose_run(formulation, ended.run)
        found, values = assemble(formulation, ended)
        if found.stopped != "interrupted":
            raise_if_pressed()
    except KeyboardInterrupt:
        found, values = assemble(formulation, ended._replace(stop="interrupted"))
    result = Result(**vars(replace(found, diagnosis=why)), _values=values, _beyond_case=beyond_case)
    if found.stopped == "interrupted":
        raise Interrupted(result)
    return result


@recorded()
def reconfigure(
    case: Source,
    *,
    max_switchings: int | None = None,
    method: Method = Options.method,
    gap: float = Options.gap,
    time_limit: float | None = None,
    objective: ObjectiveName = "cost",
    control: Control = None,
    vmin: float | None = None,
    vmax: float | None = None,
    max_loading: float | None = None,
    coordinates: CoordinatesName = "branch-flow",
    strengthening: Strengthening = Options.strengthening,
    threads: int = Options.threads,
    diagnose: bool = True,
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Choose the radial topology along with the dispatch, or prove that none has an AC point.

    At most `max_switchings` switches change. The result's `network` has the chosen topology, and
    its `settings` list the changes. The other arguments are those of `solve`.
    """
    options, started = Options.among(locals()), time.perf_counter() - import_seconds()
    most = most_switchings(max_switchings)
    check_kind(coordinates, objective)
    gear = read_switchgear(case, objective, Overrides.among(locals()))
    study = Reconfiguration(
        gear, (coordinates, objective), most, options, started + import_seconds()
    )
    result = Result(**vars(study.solve(diagnose)), _beyond_case=lost_objective(objective))
    if result.stopped == "interrupted":
        raise Interrupted(result)
    return result


def most_switchings(given: int | None) -> float:
    if given is not None and not (isinstance(given, Integral) and given >= 0):
        raise InputError(f"max_switchings must be a whole number from 0, not {given!r}")
    return np.inf if given is None else given


@recorded()
def relax(
    case: Source,
    *,
    kind: Kind = "socp",
    cuts: bool = False,
    objective: ObjectiveName = "cost",
    time_limit: float | None = None,
    control: Control = None,
    vmin: float | None = None,
    vmax: float | None = None,
    max_loading: float | None = None,
) -> Relaxation:
    """Solve the SOCP or SDP relaxation alone, with Algorithm 1's bounds and cuts if `cuts`."""
    options = Options(time_limit=time_limit)
    if kind not in ("socp", "sdp"):
        raise InputError(f"kind must be 'socp' or 'sdp', not {kind!r}")
    network, started = _timed_read(case, objective, Overrides.among(locals()))
    formulation = Formulation(network, objective=objective)
    if kind == "sdp":
        found, values = relax_to_sdp(formulation, cuts, options, started)
    else:
        found, values = relax_model(formulation, None, cuts, options, started)
    return Relaxation(**vars(found), _values=values)


@recorded()
def generate(
    case: Source,
    seed: int = 0,
    *,
    min_gap: float = 0.005,
    trees: int = 30,
    linear_costs: bool = False,
    time_limit: float | None = None,
) -> generator.Instance | None:
    """A radial instance with a proven optimum at least `min_gap` above its SOCP value.

    Only branch status, loads and generation limits change and, with `linear_costs`, the terms of
    the costs above the linear are dropped. Returns None if `trees` spanning trees, or the time
    limit, yield none.
    """
    found = generator.generate(case, seed, min_gap, trees, linear_costs, time_limit)
    return found and replace(found, result=Result(**vars(found.result)))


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
        control: Control = None,
        vmin: float | None = None,
        vmax: float | None = None,
        max_loading: float | None = None,
    ) -> None:
        network = read_for(case, objective, Overrides.among(locals()))
        self._opf = Formulation(network, coordinates, objective)
        self._model = Model()
        self._model._core = self._opf.model  # noqa: SLF001

    @property
    def network(self) -> Network:
        """The case that this model was made from."""
        return self._opf.network

    @property
    def model(self) -> Model:
        """The variables, constraints and objective, to which you can add your own."""
        return self._model

    def _by_gen(self, output: Affine) -> Expression:
        grid = self._opf.grid
        return expression(output.sum_by(grid.topology.gens, len(self.network.gen)) * grid.base)

    def _by_branch(self, values: Affine) -> Expression:
        return expression(values.sum_by(self._opf.grid.topology.branches, len(self.network.branch)))

    def _flow(self, end: int, part: int) -> Expression:
        return self._by_branch(self._opf.coordinates.flows[end][part] * self.network.base_mva)

    @cached_property
    def pg(self) -> Expression:
        """Real generation in MW."""
        return self._by_gen(self._opf.pg)

    @cached_property
    def qg(self) -> Expression:
        """Reactive generation in MVAr."""
        return self._by_gen(self._opf.qg)

    @cached_property
    def w(self) -> Expression:
        """The squared voltage magnitude by bus row. `network.bus_rows` turns ids into rows."""
        return expression(self._opf.w.sum_by(self._opf.grid.topology.buses, len(self.network.bus)))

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
    def _products(self) -> tuple[Affine, Affine]:
        return self._opf.coordinates.bus_products(np.arange(len(self._opf.grid.z)))

    @cached_property
    def c(self) -> Expression:
        """|V_from||V_to| cos(θ_to - θ_from) by branch."""
        return self._by_branch(self._products[0])

    @cached_property
    def s(self) -> Expression:
        """|V_from||V_to| sin(θ_to - θ_from) by branch."""
        return self._by_branch(self._products[1])

    @property
    def cost(self) -> Expression | Quadratic:
        """The case's cost in $/h, or its total generation in MW if it has no costs."""
        cost = self._opf.cost
        return Quadratic(cost) if isinstance(cost, Squares) else expression(cost)

    @property
    def losses(self) -> Expression:
        """The MW lost in all branches."""
        return expression(self._opf.losses)

    def inject(self, buses: ArrayLike, *, p: Operand = 0.0, q: Operand = 0.0) -> None:
        """Feed `p` MW and `q` MVAr, numbers or expressions, into the buses with these ids."""
        network, topology = self.network, self._opf.grid.topology
        rows = network.bus_rows(buses)
        at = topology.bus_number[rows]
        if len(dark := network.bus.id[rows[at < 0]]):
            raise InputError(f"bus {dark[0]} is not energised", network.name)
        real, reactive = (
            broadcast(core_of(each), 0 * at)[0].sum_by(at, len(topology.buses)) for each in (p, q)
        )
        self._opf.inject(real / network.base_mva, reactive / network.base_mva)

    @recorded()
    def solve(
        self,
        *,
        method: Method = Options.method,
        gap: float = Options.gap,
        time_limit: float | None = None,
        strengthening: Strengthening = Options.strengthening,
        threads: int = Options.threads,
        diagnose: bool = True,
        progress: Callable[[Progress], object] | None = None,
    ) -> Result:
        """As `radopf.solve`. The point is verified against the added constraints too."""
        return _solve(self._opf, Options.among(locals()), diagnose, time.perf_counter())

    @recorded()
    def relax(self, *, time_limit: float | None = None) -> Relaxation:
        """The model's SOCP relaxation, with integers continuous and products under envelopes."""
        options = Options(time_limit=time_limit)
        found, values = relax_model(self._opf, None, False, options, time.perf_counter())
        return Relaxation(**vars(found), _values=values)
