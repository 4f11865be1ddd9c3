"""Feasible regions of small systems, projected on two quantities, and Algorithm 1's cuts."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from radopf._backends.conic import ConicProblem
from radopf._backends.interrupts import recorded
from radopf._engines.algorithm_1 import algorithm_1
from radopf._engines.local import COLD, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.relaxation import own_limits
from radopf._engines.run import Run
from radopf._errors import InputError
from radopf._formats.reading import Source, read
from radopf._formulations.hints import compile_opf
from radopf._formulations.idle_limits import box_idle_limits
from radopf._formulations.line_products import LineProducts
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Floats, Indices
from radopf._network.network import Network, changed, grid_of, origin_of
from radopf._program.program import Objective
from radopf._solve.driver import Solve, problem_of
from radopf._solve.options import Options
from radopf._tolerances import FEASIBILITY

# Each picture takes hundreds of solves.
MAX_BUSES = 200
_DIRECTIONS, _TARGETS = 180, 24


@dataclass(frozen=True, eq=False, kw_only=True)
class Region:
    """Points are rows (x, y) in p.u., as in the paper's figures.

    `socp` is the relaxation's polygon. `opf` samples the AC points, each checked in (2), and
    `unlimited` those that remain possible without the generators' limits. `limits` has the lower
    and upper limit of each axis, and `view` the range of each that is sampled and drawn.
    """

    case: str
    labels: tuple[str, str]
    limits: Floats
    view: Floats
    socp: Floats
    opf: Floats
    unlimited: Floats
    socp_optimum: Floats | None
    opf_optimum: Floats | None


@dataclass(frozen=True, eq=False, kw_only=True)
class LineCut:
    """A line in the (c, s) plane after Algorithm 1.

    `box` is (c_lo, c_hi, s_lo, s_hi), and `cut` is (a, b, d) for a c + b s >= d. `cut_case` is
    the paper's case from 1 to 4, or 0 if the box holds the origin or clears the inner circle.
    """

    case: str
    buses: tuple[int, int]
    box: tuple[float, ...]
    radii: tuple[float, float]
    cut: tuple[float, ...] | None
    cut_case: int


def _small(case: Source) -> Network:
    network = read(case)
    if len(grid_of(network).topology.buses) > MAX_BUSES:
        raise InputError(
            f"regions are drawn for at most {MAX_BUSES} buses", origin_of(network).source
        )
    if (devices := grid_of(network).devices).has_settings or len(devices.varying_buses):
        cause = "regions are not drawn with tap changers, switched shunts or load shares"
        raise InputError(cause, origin_of(network).source)
    return network


@recorded()
def region(case: Source, x: str, y: str) -> Region:
    """Project on two of "w7" (bus 7's squared voltage; also "c77"), "p1" and "q1" (generator 1)."""
    network = _small(case)
    formulation = Formulation(network)
    (one, label_x), (two, label_y) = _axis(formulation, x), _axis(formulation, y)
    if one == two:
        raise InputError(f"the two axes are both {label_x}")
    axes, variables = np.array([one, two]), formulation.model.compile().variables
    polygon, socp_optimum = _relaxed_polygon(formulation, axes)
    _, values = Solve(formulation, Options(time_limit=10.0)).solve()
    free = changed(network, p_cost=None, q_cost=None)
    free = free.with_gens(pmin=-np.inf, pmax=np.inf, qmin=-np.inf, qmax=np.inf)
    limits = np.array([variables.lower[axes], variables.upper[axes]]).T
    opf_optimum = None if values is None else values.x[axes]
    window = _window(polygon if len(polygon) else np.clip(limits, -10, 10).T, 0.1)
    unlimited = _exact_points(Formulation(free), axes, window)
    features = np.vstack(
        [unlimited, *(each for each in (socp_optimum, opf_optimum) if each is not None)]
    )
    if len(unlimited) and (np.ptp(features, axis=0) < 0.1 * np.ptp(window, axis=0)).all():
        window = _window(features, 0.5)  # the AC points fill only a corner of the SOCP's region
        unlimited = _exact_points(Formulation(free), axes, window)
    return Region(
        case=network.name,
        labels=(label_x, label_y),
        limits=limits,
        view=window.T,
        socp=polygon,
        opf=_exact_points(formulation, axes, window),
        unlimited=unlimited,
        socp_optimum=socp_optimum,
        opf_optimum=opf_optimum,
    )


def _axis(formulation: Formulation, name: str) -> tuple[int, str]:
    network, topology = formulation.network, formulation.grid.topology
    if match := re.fullmatch(r"w(\d{1,15})|c(\d{1,15})\2", name.lower()):
        bus = int(match[1] or match[2])
        if (at := topology.bus_number[network.bus_rows(bus)[0]]) >= 0:
            return int(formulation.w.columns[at]), f"c{bus}{bus}" if bus < 10 else f"w{bus}"
    elif match := re.fullmatch(r"([pq])(\d{1,15})", name.lower()):
        output = formulation.pg if match[1] == "p" else formulation.qg
        for column in output.columns[topology.gens == int(match[2]) - 1]:
            return int(column), match[0]
    cause = (
        "is not an axis: give w and a bus id, or p or q and a generator's row from 1, in service"
    )
    raise InputError(f"'{name}' {cause}", origin_of(network).source)


def _relaxed_polygon(formulation: Formulation, axes: Indices) -> tuple[Floats, Floats | None]:
    """Support points in many directions, the later ones adapted to the shape of the first."""
    hook = partial(box_idle_limits, formulation)
    problem = Problem.propagated(compile_opf(formulation).without_exact_only(), hook, convex=True)
    program, unit = problem.program, problem.unit
    limits = program.variables.lower, program.variables.upper
    selection = own_limits(program, *limits)
    best = ConicProblem(program, selection).solve(*limits)
    if best.x is None or not best.solved:
        return np.empty((0, 2)), None
    conic = ConicProblem(program.without_objective(), selection)

    def support(directions: Floats) -> Floats:
        found = []
        for direction in directions:
            slope = np.zeros(program.size)
            slope[axes] = -direction * unit[axes]
            answer = conic.solve(*limits, objective=Objective.linear(slope))
            if answer.x is not None and answer.solved:
                found.append((answer.x * unit)[axes])
        return np.array(found).reshape(-1, 2)

    angle = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    spread, turn = np.linalg.eigh(np.cov(support(circle[::10]).T))
    directions = circle / np.sqrt(spread + 1e-6 * spread.max() + 1e-20) @ turn.T
    return support(directions), (best.x * unit)[axes]


def _window(points: Floats, margin: float) -> Floats:
    """The (low, high) corners of a box around the points."""
    room = margin * np.ptp(points, axis=0) + 1e-4
    return np.array([points.min(axis=0) - room, points.max(axis=0) + room])


def _exact_points(formulation: Formulation, axes: Indices, window: Floats) -> Floats:
    """The AC points nearest to a grid of targets. That traces curves and fills areas alike."""
    problem = problem_of(formulation)
    local, size = LocalSolver(problem, Run()), problem.program.size
    scale, random, found = problem.unit[axes], np.random.default_rng(0), []
    square, slope = np.zeros(size), np.zeros(size)
    square[axes] = (scale / np.diff(window, axis=0)[0]) ** 2
    start, reach = local.flat_start(), np.minimum(problem.upper - problem.lower, 2.0)
    for cell in np.ndindex(_TARGETS, _TARGETS):
        target = window[0] + (cell + random.random(2)) / _TARGETS * (window[1] - window[0])
        slope[axes] = -2 * square[axes] * target / scale
        local.aim(Objective(square, slope, 0.0))
        if point := local.solve(start + reach * random.uniform(-0.5, 0.5, size), COLD, 40):
            found.append(point.x * problem.unit)
    if not found:
        return np.empty((0, 2))
    rows = formulation.w, *formulation.coordinates.line_products
    points = np.array([np.concatenate([each.at(x) for each in rows]) for x in found])
    outputs = np.array([formulation.pg.at(x) + 1j * formulation.qg.at(x) for x in found])
    _, _, miss = formulation.grid.cs_residuals(points, outputs)
    exact = np.array(found)[miss <= FEASIBILITY][:, axes]
    return np.asarray(exact[((window[0] <= exact) & (exact <= window[1])).all(axis=1)])


def line_cuts(case: Source) -> list[LineCut]:
    """Run Algorithm 1, and return each line's box, ring and cut. Parallel branches are one line."""
    formulation = Formulation(_small(case))
    problem = problem_of(formulation)
    topology, ids = formulation.grid.topology, formulation.grid.ids
    products = LineProducts.of(formulation).scaled(problem.unit)
    found = algorithm_1(problem, products, Run(), with_cuts=True)
    if not np.isfinite(found.box).all():
        raise InputError(
            "has no AC point, so its lines have no boxes", origin_of(formulation.network).source
        )
    inner, outer = (products.radius(bound) for bound in problem.program.variables[:2])
    return [
        LineCut(
            case=formulation.network.name,
            buses=(int(ids[topology.line_from[k]]), int(ids[topology.line_to[k]])),
            box=tuple(found.box[:, k].tolist()),
            radii=(float(inner[k]), float(outer[k])),
            cut=tuple(found.cuts[k].tolist()) if k in found.cut_lines else None,
            cut_case=int(found.cases[k]),
        )
        for k in range(len(inner))
    ]
