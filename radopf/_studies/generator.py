"""Section 5.1 of the paper: radial instances whose SOCP relaxation is inexact.

A random spanning tree of a meshed case gets a scaled load. Then the lower generation limits are
raised towards an AC point with much generation, which keeps the case feasible but leaves a surplus
that the relaxation can burn.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.matpower import writer as matpower_writer
from radopf._formats.reading import Source, read
from radopf._formulations.opf import Formulation
from radopf._network.network import Network, changed, grid_of
from radopf._network.tables import Costs
from radopf._results.solution import Solution
from radopf._solve.driver import Solve
from radopf._solve.options import Options, check_time_limit
from radopf._tolerances import relative_gap

_LOAD_SCALES = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3)
# How far the lower limits move from the cheapest point towards the wasteful one.
_PUSHES = (0.3, 0.6, 0.9)
# Limits on nodes, and not on time, so that a seed gives the same instance on a slower machine.
_PROBE = Options(method="tree", node_limit=8)
_PROOF = Options(method="tree", node_limit=1000)


@dataclass(frozen=True, kw_only=True)
class Instance:
    """A generated network, the proof of its optimum, and how it was made."""

    network: Network
    result: Solution
    socp_gap: float
    recipe: str

    def save(self, path: files.PathLike, *, credit: str = "") -> None:
        """Write the case as `.m` or `.mat`, headed by its recipe, proven values and `credit`."""
        lines = (
            f"Generated radial instance, {len(self.network.bus)} buses, "
            f"SOCP {100 * self.socp_gap:.2f}% too low.",
            "Made by radopf after Section 5.1 of Kocuk, Dey and Sun; "
            "it is not one of their instances.",
            f"Recipe: {self.recipe}",
            f"Proven optimum: {self.result.objective:.9g}",
            f"SOCP value: {self.result.relaxation.bound:.9g}",
            credit or "The data are those of the source case: see it for their authors.",
        )
        matpower_writer.write(self.network, path, comment="\n".join(lines))


def generate(
    case: Source,
    seed: int,
    min_gap: float,
    trees: int,
    linear_costs: bool,
    time_limit: float | None,
) -> Instance | None:
    """As `radopf.generate`."""
    if not 0 < min_gap < 1:
        raise InputError(f"the least gap is a fraction between 0 and 1, not {min_gap!r}")
    if seed < 0 or trees < 1:
        raise InputError("the seed cannot be negative" if seed < 0 else "trees must be positive")
    check_time_limit(time_limit)
    deadline = time.perf_counter() + (time_limit or np.inf)
    meshed, random = read(case), np.random.default_rng(seed)
    if linear_costs:
        meshed = changed(meshed, p_cost=_linear(meshed.p_cost), q_cost=_linear(meshed.q_cost))
    for tree in range(1, trees + 1):
        try:
            found = _on_tree(_spanning_tree(meshed, random), random, min_gap, deadline)
        except TimeoutError:
            break
        if found:
            costs = ", linear costs" if linear_costs else ""
            return replace(
                found,
                recipe=f"{meshed.name}, seed {seed}, least gap {min_gap:g}{costs}: "
                f"tree {tree}, {found.recipe}.",
            )
    return None


def _linear(costs: Costs | None) -> Costs | None:
    return costs and replace(
        costs, polynomial=costs.polynomial * (np.arange(costs.polynomial.shape[1]) < 2)
    )


def _spanning_tree(network: Network, random: np.random.Generator) -> Network:
    """The lightest tree under randomly stretched impedances: strong lines keep it feasible."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    topology, count = grid_of(network).topology, len(grid_of(network).topology.buses)
    weight = np.abs(grid_of(network).z[topology.line_branch]) * random.lognormal(
        0, 0.7, len(topology.line_branch)
    )
    ends = topology.line_from.astype(np.int32), topology.line_to.astype(np.int32)
    chosen = minimum_spanning_tree(coo_array((weight, ends), shape=(count, count))).tocoo()
    kept = np.isin(weight, chosen.data)
    return network.with_branches(topology.branches[~kept[topology.line]], in_service=False)


def _solve(formulation: Formulation, options: Options, deadline: float) -> Solution:
    if (left := deadline - time.perf_counter()) <= 0:
        raise TimeoutError
    return Solve(formulation, replace(options, time_limit=left)).solve().solution


def _on_tree(
    tree: Network, random: np.random.Generator, min_gap: float, deadline: float
) -> Instance | None:
    for scale in _LOAD_SCALES:
        network = tree.with_scaled_load(scale, scale)
        cheap = _solve(Formulation(network), _PROBE, deadline)
        if cheap.objective is not None:
            break
    else:
        return None
    formulation = Formulation(network)
    weights = random.uniform(0.5, 1.0, len(formulation.qg))
    formulation.model.minimize(-(formulation.qg * weights).sum())
    wasteful = _solve(formulation, _PROBE, deadline)
    if wasteful.objective is None:
        return None
    for push in _PUSHES:
        floor = np.round(cheap.gen.qg + push * (wasteful.gen.qg - cheap.gen.qg), 1)
        raised = np.where(
            cheap.gen.in_service,
            np.clip(floor, network.gen.qmin, network.gen.qmax),
            network.gen.qmin,
        )
        candidate = network.with_gens(
            qmin=np.where(np.isnan(network.gen.q_per_p), raised, network.gen.qmin)
        )
        result = _solve(Formulation(candidate), _PROOF, deadline)
        if (
            result.status == "optimal"
            and result.lower_bound is not None
            and result.relaxation.bound is not None
        ):
            gap = relative_gap(result.objective or 0.0, result.relaxation.bound)
            if relative_gap(result.lower_bound, result.relaxation.bound) >= min_gap:
                recipe = f"loads times {scale:g}, Qmin raised {push:.0%} of the way to waste"
                return Instance(network=candidate, result=result, socp_gap=gap, recipe=recipe)
        elif result.status == "feasible":  # too hard, and a further push makes it harder
            break
    return None
