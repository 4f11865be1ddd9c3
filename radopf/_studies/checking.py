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
from radopf._formats.overrides import Control, Overrides
from radopf._kernel.arrays import Floats
from radopf._network.figures import overload_warning
from radopf._network.grid import Point
from radopf._network.limits import (
    Check,
    Limit,
    beyond,
    equation_checks,
    limit_checks,
    power_scale,
    worst_miss,
)
from radopf._network.network import Network, check_single_period, check_supplied, grid_of
from radopf._network.topology import find_rows
from radopf._results.naming import listed_buses
from radopf._results.solution import Solution
from radopf._solve.verification import case_cost
from radopf._studies.stated_settings import stated_dark, stated_settings, stated_switches
from radopf._tolerances import FEASIBILITY

Given = Solution | files.PathLike | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Verification:
    """`ok` says that no balance or limit is missed by more than `tolerance` p.u. or radians.

    For power that is `power_tolerance`, in MVA. `injected` is the MVA that the solution says a
    user's model fed in, which counts in the balances. `objective` is the dispatch's cost, and
    `violations` lists the misses, worst first. `warnings` name exceeded ratings that are no limits.
    """

    ok: bool
    max_violation: float
    tolerance: float
    objective: float
    violations: tuple[Limit, ...]
    power_tolerance: float | None = None
    injected: float = 0.0
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `radopf verify --json` prints."""
        return document(self)


def verify(
    case: reading.Source,
    solution: Given,
    *,
    tolerance: float | None = None,
    control: Control = None,
    vmin: float | None = None,
    vmax: float | None = None,
    max_loading: float | None = None,
) -> Verification:
    """Check a `Result`, its JSON, or a case that MATPOWER or PYPOWER solved (a file or a dict).

    `tolerance` is in p.u. Without it, the solution is held to what `solve` holds its own points to.
    """
    return verified(case, solution, tolerance, Overrides.among(locals()))[1]


@np.errstate(all="ignore")
def verified(
    case: reading.Source, solution: Given, tolerance: float | None, overrides: Overrides
) -> tuple[Network | None, Verification]:
    """The network that the solution is held against, unless that is a circuit, and how it fares."""
    if tolerance is not None and not 0 < tolerance < np.inf:
        raise InputError(f"the tolerance must be positive, not {tolerance!r}")
    if reading.is_circuit(case):
        from radopf._studies.circuit_checking import verification_fields  # scipy is slow to import

        return None, Verification(**verification_fields(case, solution, tolerance, overrides))
    given, source = _content(solution)
    network = _as_switched(case, given, overrides)
    (point, on_settings), grid = _point(network, *_columns(given, source), source), grid_of(network)
    checks = equation_checks(grid, point) + limit_checks(grid, point) + on_settings
    power, tolerance = (1.0, tolerance) if tolerance else (power_scale(grid, point), FEASIBILITY)
    return network, Verification(
        ok=worst_miss(checks, power) <= tolerance,
        max_violation=worst_miss(checks),
        tolerance=tolerance,
        power_tolerance=tolerance * power * grid.base,
        injected=float(np.abs(point.injected).sum() * grid.base),
        objective=case_cost(network, point),
        violations=tuple(beyond(grid, checks, tolerance, power)),
        warnings=overload_warning(network, point),
    )


def _content(solution: Given) -> tuple[Any, str]:
    """A result's document or a solved case's fields, and a name for errors."""
    given = document(solution) if isinstance(solution, Solution) else solution
    if isinstance(given, Mapping):
        return given, "solution"
    source, data = files.source_name(given), reading.bytes_of(os.fspath(given))
    content = reading.content_of(data, source)
    return content.fields if isinstance(content, Case) else files.parse_json(
        content, source
    ), source


def _as_switched(case: reading.Source, given: Any, overrides: Overrides) -> Network:
    """The case, with the switches and the dark buses of a reconfiguration or a restoration."""
    states = stated_switches(given)
    if states is None:
        network = reading.read_for(case, "losses", overrides)
    else:
        dark = stated_dark(given)
        gear = reading.read_switchgear(case, "losses", overrides, may_go_dark=dark is not None)
        switches = gear.switches if dark is None else gear.switches_and_isolators
        moves = [it for it in switches if states.get(it[:2], it.is_closed) != it.is_closed]
        rows = {bus.row for bus in listed_buses(gear.closed) if bus.id in dark} if dark else ()
        network = gear.moved(moves, rows)
    check_supplied(network)
    check_single_period(network)
    return network


def _columns(given: Any, source: str) -> tuple[Floats, Floats, Floats]:
    """Rows of (id, vm, va, p_injected, q_injected, gs, bs) and of (bus, pg, qg), and the ratios.

    What the solution does not state is NaN.
    """
    try:
        if isinstance(given["bus"][0], Mapping):
            bus = list(map(_bus_numbers, given["bus"]))
            gen = [[row[key] for key in ("bus", "pg", "qg")] for row in given["gen"]]
            ratio = np.array([row.get("ratio") for row in given.get("branch", ())], dtype=float)
            return np.array(bus, float), np.array(gen, float).reshape(-1, 3), ratio
        buses, gens = (np.atleast_2d(np.array(given[name], dtype=float)) for name in ("bus", "gen"))
        ratio = np.atleast_2d(np.array(given.get("branch", ()), dtype=float))
        ratio = ratio[:, COLUMN["TAP"]] if ratio.size else np.empty(0)
        voltages = np.pad(buses[:, [0, COLUMN["VM"], COLUMN["VA"]]], ((0, 0), (0, 2)))
        return (
            np.hstack([voltages, buses[:, [COLUMN["GS"], COLUMN["BS"]]]]),
            gens[:, [0, COLUMN["PG"], COLUMN["QG"]]],
            np.where(ratio == 0, 1.0, ratio),
        )
    except (KeyError, IndexError, TypeError, ValueError):
        cause = "is not a solution: it needs id, vm and va by bus, and bus, pg and qg by gen"
        raise InputError(cause, source) from None


def _bus_numbers(row: Mapping[str, Any]) -> list[float | None]:
    injected = (row.get(f"{part}_injected") or 0 for part in "pq")
    return [row["id"], row["vm"], row["va"], *injected, row.get("gs"), row.get("bs")]


def _point(
    network: Network, bus: Floats, gen: Floats, ratio: Floats, source: str
) -> tuple[Point, list[Check]]:
    """The point, and the checks of its settings against those that the controls have."""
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
    voltage, output = bus[rows, 1:5], gen[topology.gens, 1:] / network.base_mva
    if not (np.isfinite(voltage).all() and np.isfinite(output).all()):
        raise InputError("holds no point: a voltage or an output is missing", source)
    vm, va, p, q = voltage.T
    settings, checks = stated_settings(network, ratio, bus[rows, 5] + 1j * bus[rows, 6])
    sg, injected = output @ np.array([1, 1j]), (p + 1j * q) / network.base_mva
    return Point(vm, np.radians(va), sg, injected, settings), checks
