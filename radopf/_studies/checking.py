"""Checks anybody's solution against a case's AC equations and limits."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats import files, reading
from radopf._formats.json.documents import document
from radopf._formats.matpower.case import Case
from radopf._formats.matpower.columns import COLUMN
from radopf._formats.matpower.writer import id_offset
from radopf._kernel.arrays import Floats
from radopf._network.grid import Point
from radopf._network.limits import (
    Limit,
    beyond,
    equation_checks,
    limit_checks,
    power_scale,
    worst_miss,
)
from radopf._network.network import Network, grid_of
from radopf._network.topology import find_rows
from radopf._results.solution import Solution
from radopf._solve.verification import case_cost
from radopf._tolerances import FEASIBILITY

Given = Solution | files.PathLike | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Verification:
    """`ok` says that no balance or limit is missed by more than `tolerance` p.u. or radians.

    For power that is `power_tolerance`, in MVA. `injected` is the MVA that the solution says a
    user's model fed in, which counts in the balances. `objective` is the dispatch's cost, and
    `violations` lists the misses, worst first.
    """

    ok: bool
    max_violation: float
    tolerance: float
    objective: float
    violations: tuple[Limit, ...]
    power_tolerance: float | None = None
    injected: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        """What `radopf verify --json` prints."""
        return document(self)


@np.errstate(all="ignore")
def verify(
    case: reading.Source, solution: Given, *, tolerance: float | None = None
) -> Verification:
    """Check a `Result`, its JSON, or a case that MATPOWER or PYPOWER solved (a file or a dict).

    `tolerance` is in p.u. Without it, the solution is held to what `solve` holds its own points to.
    """
    if tolerance is not None and not 0 < tolerance < np.inf:
        raise InputError(f"the tolerance must be positive, not {tolerance!r}")
    network = reading.read_for(case, "losses")
    point, grid = _point(network, *_columns(solution)), grid_of(network)
    checks = equation_checks(grid, point) + limit_checks(grid, point)
    power, tolerance = (1.0, tolerance) if tolerance else (power_scale(grid, point), FEASIBILITY)
    return Verification(
        ok=worst_miss(checks, power) <= tolerance,
        max_violation=worst_miss(checks),
        tolerance=tolerance,
        power_tolerance=tolerance * power * grid.base,
        injected=float(np.abs(point.injected).sum() * grid.base),
        objective=case_cost(network, point),
        violations=tuple(beyond(grid, checks, tolerance, power)),
    )


def _columns(solution: Given) -> tuple[Floats, Floats, str]:
    """Rows of (id, vm, va, p_injected, q_injected) and of (bus, pg, qg), and a name for errors."""
    source, given = "solution", document(solution) if isinstance(solution, Solution) else solution
    if not isinstance(given, Mapping):
        source, data = files.source_name(given), reading.bytes_of(os.fspath(given))
        content = reading.content_of(data, source)
        given = content.fields if isinstance(content, Case) else files.parse_json(content, source)
    try:
        if isinstance(given["bus"][0], Mapping):
            bus = [
                [row["id"], row["vm"], row["va"], *(row.get(f"{k}_injected") or 0 for k in "pq")]
                for row in given["bus"]
            ]
            gen = [[row[key] for key in ("bus", "pg", "qg")] for row in given["gen"]]
            return np.array(bus, dtype=float), np.array(gen, dtype=float).reshape(-1, 3), source
        buses, gens = (np.atleast_2d(np.array(given[name], dtype=float)) for name in ("bus", "gen"))
        return (
            np.pad(buses[:, [0, COLUMN["VM"], COLUMN["VA"]]], ((0, 0), (0, 2))),
            gens[:, [0, COLUMN["PG"], COLUMN["QG"]]],
            source,
        )
    except (KeyError, IndexError, TypeError, ValueError):
        cause = "is not a solution: it needs id, vm and va by bus, and bus, pg and qg by gen"
        raise InputError(cause, source) from None


def _point(network: Network, bus: Floats, gen: Floats, source: str) -> Point:
    topology = grid_of(network).topology
    offset = 0 if np.isin(network.bus.id, bus[:, 0]).all() else id_offset(network)
    rows = find_rows(bus[:, 0], network.bus.id[topology.buses] + offset)
    if (rows < 0).any():
        raise InputError(f"has no voltage for bus {grid_of(network).ids[rows < 0][0]}", source)
    if len(gen) != len(network.gen):
        raise InputError(f"has {len(gen)} generators, and the case has {len(network.gen)}", source)
    if len(moved := np.flatnonzero(gen[:, 0] != network.gen.bus + offset)):
        row = moved[0]
        raise InputError(
            f"gen row {row + 1} is at bus {gen[row, 0]:g}, not at bus {network.gen.bus[row]}",
            source,
        )
    voltage, output = bus[rows, 1:], gen[topology.gens, 1:] / network.base_mva
    if not (np.isfinite(voltage).all() and np.isfinite(output).all()):
        raise InputError("holds no point: a voltage or an output is missing", source)
    vm, va, p, q = voltage.T
    return Point(
        vm, np.radians(va), output[:, 0] + 1j * output[:, 1], (p + 1j * q) / network.base_mva
    )
