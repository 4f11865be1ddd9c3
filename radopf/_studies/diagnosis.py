"""Why a case is infeasible: the least change of its limits under which an AC point exists.

It is itself an OPF, solved globally, in which each limit may be relieved at a cost. A relaxation
would not do: it hides infeasibility by inventing losses.
"""

import math
import time
from dataclasses import replace

import numpy as np

from radopf._dsl.affine import Affine, Variables, stack
from radopf._dsl.constraints import Block, Values
from radopf._engines.run import Run
from radopf._errors import InputError
from radopf._formulations.branch_limits import add_angle_limits, add_ratings
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Floats, Indices
from radopf._network.figures import rounded_away
from radopf._network.limits import (
    Check,
    Limit,
    beyond,
    equation_checks,
    limit_checks,
    power_scale,
    worst_miss,
)
from radopf._network.network import Network, changed, grid_of
from radopf._results.solution import Diagnosis, Solution
from radopf._solve.driver import Solve
from radopf._solve.options import Options
from radopf._studies.remedy import set_point_remedy
from radopf._tolerances import BINDING, FEASIBILITY

# The seconds for the least repair, and half as many more for a remedy. Both usually come at once.
TIME_LIMIT = 10.0
# "Least" is proven to this relative gap.
_GAP = 1e-3
# No repair moves a voltage limit outside this band, in p.u.
_VMIN, _VMAX = 0.5, 1.5
# A limit that the repair's point passes by less than this, in p.u., is not a change.
_NOISE = 1e-8
# A point that misses the unchanged case by less than this, in p.u., misses it by rounding alone.
_EXACT = 1e-13
_UNVERIFIED = Diagnosis(note="the repair that was found did not pass verification")


def diagnose_run(formulation: Formulation, run: Run) -> Diagnosis | None:
    """The diagnosis of a run that proved infeasibility. None if it refutes that proof instead."""
    if formulation.user_constraints or formulation.injections:
        return Diagnosis(note="a model with added constraints is not diagnosed")
    found = diagnose(formulation.network, run.limits.remaining)
    if not found.changes and found.max_violation is not None and found.max_violation < _EXACT:
        run.withdraw("the proof of infeasibility")
        return None
    return found


def diagnose(network: Network, seconds: float) -> Diagnosis:
    """First move limits alone. Only if that cannot work, move set points and shed load too."""
    last = time.perf_counter() + seconds
    deadline = min(last, time.perf_counter() + TIME_LIMIT)
    for drastic in (False, True):
        left = (deadline - time.perf_counter()) * (1.0 if drastic else 0.7)
        found, impossible = _least_repair(network, drastic, time.perf_counter() + left)
        if found is not None:
            until = min(max(deadline, time.perf_counter() + TIME_LIMIT / 2), last)
            remedy = set_point_remedy(network, until) if found.changes else ()
            return replace(found, remedy=remedy, proven=found.proven and _is_covered(network))
    if impossible and not network.devices.q_curves.dents().any():
        return Diagnosis(
            note=f"no change of limits, set points or loads gives this network an AC point "
            f"between {_VMIN} and {_VMAX} p.u."
        )
    if time.perf_counter() < deadline:
        return Diagnosis(note="the search for a repair ended without one")
    return Diagnosis(note="the time ran out before a repair was found")


def _is_covered(network: Network) -> bool:
    """Whether the search reaches every repair.

    It takes a voltage without an upper limit only up to the highest of the others, and a limit of
    P only up to a dent in its unit's capability curve.
    """
    has_dents = network.devices.q_curves.dents().any()
    return bool(np.isfinite(grid_of(network).vmax).all() and not has_dents)


def _least_repair(network: Network, drastic: bool, until: float) -> tuple[Diagnosis | None, bool]:
    """The repair, if one is found, and whether it is proven that there is none.

    Each move is capped at first, which makes the search quick. No move of a smaller repair can
    be above the size of a known one, so that size is a cap under which "least" covers them all.
    """
    found, cap = None, 3 * grid_of(network).size
    while (seconds := until - time.perf_counter()) > 0:
        elastic = _Elastic(network, drastic, cap)
        options = Options(method="tree", gap=_GAP, time_limit=seconds)
        result, values = Solve(elastic.formulation, options).solve()
        if result.objective is None or values is None:
            if found or result.status != "infeasible" or cap == np.inf:
                return found, result.status == "infeasible"
            cap = np.inf
        elif result.objective <= cap or not elastic.is_capped:
            return elastic.diagnosis(result, values), False
        elif found:  # the wider search has not even matched the first
            break
        else:
            found = replace(elastic.diagnosis(result, values), proven=False)
            cap = 1.01 * result.objective
    return found, False


class _Elastic:
    """The OPF of a network with very wide limits, plus its own limits with a price on each.

    No limit of power moves by more than `cap` p.u.
    """

    def __init__(self, network: Network, drastic: bool, cap: float) -> None:
        self._network, self._drastic = network, drastic
        grid, bus = grid_of(network), network.bus
        self._load = (bus.pd + 1j * bus.qd)[grid.topology.buses] / grid.base  # what can be shed
        sources = np.isin(bus.id, network.gen.bus[network.gen.in_service])
        self._held = sources & (bus.vmin == bus.vmax) & (not drastic)  # voltage set points
        self._highest = np.maximum(grid.vmax[np.isfinite(grid.vmax)], _VMAX).max(initial=_VMAX)
        # No AC point within the voltage band moves more power than this.
        most = grid.size + np.abs(grid.admittance[2]).sum() * self._highest**2
        rating = np.minimum(grid.rate_from, grid.rate_to)[grid.limits_current].min(initial=np.inf)
        most = max(most, (most / _VMIN) ** 2 / rating)
        self.is_capped, self._room = cap < most, min(cap, most)
        self.formulation = Formulation(self._widened())
        self._reliefs: list[Affine] = []
        self._limits: list[tuple[str, Indices, Block]] = []
        self._relieve_bounds()
        self._relieve_branches()
        self._shed = self._allow_shedding() if drastic else None
        self.formulation.model.minimize(stack(*self._reliefs).sum())

    def _widened(self) -> Network:
        network, room = self._network, self._room * self._network.base_mva
        bus, gen = network.bus, network.gen
        held, (lowest, highest) = (
            self._held,
            network.devices.q_curves.convex_range(gen.pmin, gen.pmax),
        )
        return (
            changed(network, p_cost=None, q_cost=None)
            .with_buses(
                vmin=np.where(held, bus.vmin, np.minimum(bus.vmin, _VMIN)),
                vmax=np.where(held, bus.vmax, np.clip(bus.vmax, _VMAX, self._highest)),
            )
            .with_gens(
                pmin=np.maximum(gen.pmin - room, lowest),
                pmax=np.minimum(gen.pmax + room, highest),
                qmin=gen.qmin - room,
                qmax=gen.qmax + room,
            )
            .with_branches(rate=np.inf, angmin=-np.inf, angmax=np.inf)
        )

    def _relief(self, size: int, most: float) -> Variables:
        relief = self.formulation.model.variables(size, lower=0.0, upper=most)
        self._reliefs.append(relief)
        return relief

    def _relieve_bounds(self) -> None:
        """A voltage's relief is measured to first order: w changes by 2 V for each p.u. of V."""
        form, grid = self.formulation, grid_of(self._network)
        for name, value, lower, upper in (
            ("v", form.w, grid.vmin**2, grid.vmax**2),
            ("p", form.pg, grid.pmin, grid.pmax),
            ("q", form.qg, grid.qmin, grid.qmax),
        ):
            for end, sign, limit in (("min", -1.0, lower), ("max", 1.0, upper)):
                k = np.flatnonzero(np.isfinite(limit) & ((limit > 0) | (name != "v")))
                relief = self._relief(len(k), self._room)
                moved: Affine = relief
                if name == "v":
                    level = np.sqrt(limit[k])
                    form.model.update(relief, upper=(level + _VMAX**2 / level) / 2)
                    moved = relief * (2 * level)
                self._limits.append(
                    (name + end, k, form.model.require(value[k] * sign - moved <= sign * limit[k]))
                )

    def _relieve_branches(self) -> None:
        grid, coordinates = grid_of(self._network), self.formulation.coordinates
        count = len(grid.z)
        rated = np.flatnonzero(np.isfinite(np.minimum(grid.rate_from, grid.rate_to)))
        rating = self._relief(len(rated), self._room).sum_by(rated, count)
        turn = self._relief(len(grid.angle_limited), 2 * self._highest**2)
        angle = turn.sum_by(grid.angle_limited, count)
        added = add_ratings(coordinates, grid, rating) + add_angle_limits(coordinates, grid, angle)
        self._limits += [(limit.field, limit.members, limit.constraint) for limit in added]

    def _allow_shedding(self) -> Affine:
        """The share of each bus's load that is cut, at its own power factor."""
        form, load = self.formulation, self._load
        share = form.model.variables(len(load), lower=0.0, upper=(load != 0) * 1.0)
        form.inject(share * load.real, share * load.imag)
        self._reliefs.append(share * np.abs(load))
        return share

    def diagnosis(self, result: Solution, values: Values) -> Diagnosis:
        network, grid = self._network, grid_of(self._network)
        point = replace(self.formulation.point(values.x), injected=0.0)
        checks = limit_checks(grid, point)
        changes = _one_for_each_rating(
            network, beyond(grid, checks, _NOISE, power_scale(grid, point))
        )
        changes = self._load_changes(values) + [
            replace(each, value=_rounded_outward(each, network)) for each in changes
        ]
        found = Diagnosis(changes=tuple(changes))
        try:
            repaired = grid_of(found.apply(network))
        except InputError:  # a limit that was rounded outward has passed a curve's dent
            return _UNVERIFIED
        misses = limit_checks(repaired, point) + equation_checks(repaired, point)
        if worst_miss(misses, power_scale(grid, point)) > FEASIBILITY:
            return _UNVERIFIED
        note = ""
        if self._drastic:
            note = "moving limits alone gave no repair, so set points and loads were free too"
        return replace(
            found,
            conflicts=tuple(self._conflicts(values, checks)),
            size=result.objective,
            proven=result.status == "optimal",
            max_violation=worst_miss(misses),
            note=note if changes else "the case misses feasibility by less than the tolerance",
        )

    def _load_changes(self, values: Values) -> list[Limit]:
        if self._shed is None:
            return []
        grid, share = grid_of(self._network), values.value(self._shed)
        load = self._load
        cut = share * np.abs(load)
        k = np.argsort(-cut, kind="stable")[: np.count_nonzero(cut > _NOISE * min(grid.size, 1.0))]
        left = load * (1 - share)
        real = Check("bus", "pd", k, left.real[k], load.real[k], 0, "MW")
        reactive = Check("bus", "qd", k, left.imag[k], load.imag[k], 0, "MVAr")
        pairs = zip(
            *(check.limits(grid, np.arange(len(k))) for check in (real, reactive)), strict=True
        )
        return [change for pair in pairs for change in pair if change.limit]

    def _conflicts(self, values: Values, checks: list[Check]) -> list[Limit]:
        """The limits that the point sits on and whose relief would make the repair smaller."""
        if values.duals is None:
            return []
        grid, found = grid_of(self._network), list[tuple[float, Limit]]()
        worth: dict[str, Floats] = {
            check.field: np.zeros(check.members.max(initial=0) + 1) for check in checks
        }
        for field, index, constraint in self._limits:
            worth[field][index] = np.abs(values.dual(constraint))
        held = self._held[grid.topology.buses]
        pull = values.dual(self.formulation.w)
        worth["vmin"][held], worth["vmax"][held] = pull[held], -pull[held]
        for check in checks:
            value = worth[check.field][check.members]
            miss = check.miss(min(grid.size, 1.0))
            tight = (miss > -BINDING) & (miss <= _NOISE) & (value > 1e-4)
            found += zip(-value[tight], check.limits(grid, np.flatnonzero(tight)), strict=True)
        return [limit for _, limit in sorted(found, key=lambda pair: pair[0])]


def _one_for_each_rating(network: Network, changes: list[Limit]) -> list[Limit]:
    """Where both ends share a rating, the worse end speaks for the branch."""
    merged: dict[tuple[str, int], Limit] = {}
    for change in changes:
        if (
            change.field.startswith("rate")
            and network.branch.rate_from[change.row] == network.branch.rate_to[change.row]
        ):
            change = replace(change, field="rate")
        merged.setdefault((change.field, change.row), change)
    return list(merged.values())


def _rounded_outward(change: Limit, network: Network) -> float:
    """A figure that can be typed, and that leaves the repaired case some room."""
    smallest = 1e-4 if change.unit in ("p.u.", "deg") else FEASIBILITY * _power(network)
    digits = (
        4
        if change.unit == "p.u."
        else 4 - math.floor(math.log10(max(abs(change.value), 1e4 * smallest)))
    )
    return rounded_away(change.limit, change.value, digits, room=0.1)


def _power(network: Network) -> float:
    """The smaller of baseMVA and the network's size, in MVA."""
    return network.base_mva * min(grid_of(network).size, 1.0)
