"""Section 3 of the paper: one generator, one line and one load, in closed form.

Everything depends on d = c11 - c22. The AC points lie on the hyperbola (10), d = K/c22 - 2β with
K = α² + β², the SOCP allows any larger d, and generator limits bound d. Theorem 3.1 sorts the
usual situations into five cases. The values here come from the sets of d themselves, so they also
hold where the theorem is silent.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.json.documents import document
from radopf._formats.reading import Source, read
from radopf._network.limits import capabilities_may_bind
from radopf._network.network import Network, grid_of, origin_of
from radopf._results.solution import Outcome

Pair = tuple[float, float]

# Two values of d, in p.u., count as equal within this: it covers the formulas' rounding.
_SAME = 1e-12


@dataclass(frozen=True, kw_only=True)
class TwoBus:
    """The quantities of Section 3, in p.u. Points are (c11, c22), and None where undefined.

    `delta` is the Δ of (11), and `delta_max` its counterpart from the other generator limits.
    `case` runs from 1 to 5 as in Figure 1. It is None where the theorem does not apply, and
    `note` then says why. `objective`, `socp` and their difference `gap` are in $/h.
    """

    alpha: float
    beta: float
    delta: float
    delta_max: float
    c_o: Pair | None
    c_r: Pair | None
    c_e: Pair | None
    c_l: Pair | None
    c_i: Pair | None
    case: int | None
    outcome: Outcome
    objective: float | None
    socp: float | None
    gap: float | None
    note: str

    def to_dict(self) -> dict[str, Any]:
        """What `radopf two-bus --json` prints."""
        return document(self)


def two_bus(case: Source) -> TwoBus:
    """Analyse a case of two buses and one generator with a linear cost."""
    network = read(case)
    _check_shape(network)
    system = _System(network)
    relaxed, exact = system.best(system.relaxed_range()), system.best(*system.exact_ranges())
    outcome: Outcome = "infeasible" if relaxed is None else "hides_infeasibility"
    if exact is not None and relaxed is not None:
        outcome = "exact" if abs(exact - relaxed) <= _SAME or system.slope == 0 else "inexact"
    points = system.points()
    number, note = system.theorem(points, outcome)
    objective, socp = (None if d is None else system.cost(d) for d in (exact, relaxed))
    return TwoBus(
        alpha=system.alpha,
        beta=system.beta,
        delta=system.delta,
        delta_max=system.delta_max,
        **points,
        case=number,
        outcome=outcome,
        objective=objective,
        socp=socp,
        gap=None if objective is None or socp is None else objective - socp,
        note=note,
    )


def _has_active_devices(network: Network) -> bool:
    """Whether any device could change the answer. Switches cannot, nor can an idle capability."""
    # `_check_shape` looks for taps and shunts in the grid itself.
    known = {"switches", "taps", "tap_tables", "shunts", "inverters", "q_curves"}
    has_others = not network.devices.tables().keys() <= known
    return has_others or capabilities_may_bind(grid_of(network))


def _check_shape(network: Network) -> None:
    grid, costs = grid_of(network), network.p_cost
    counts = len(grid.ids), len(grid.pmin), len(grid.z)
    if counts != (2, 1, 1):
        cause = "the analysis needs 2 buses, 1 generator and 1 branch; this has {}, {} and {}"
        raise InputError(cause.format(*counts), origin_of(network).source)
    gen = grid.topology.gens[0]
    absent = {
        "shunts": grid.shunt.any() or grid.charging.any(),
        "taps": grid.ratio[0] != 1,
        "ratings": np.isfinite([grid.rate_from, grid.rate_to]).any(),
        "angle limits": len(grid.angle_limited) or grid.topology.core.any(),
        "fixed power factors": not np.isnan(grid.q_per_p[0]),
        "tap changers or switched shunts": grid.devices.has_settings,
        "other devices": _has_active_devices(network),
        "reactive costs": network.q_cost is not None,
        "costs that are not linear": costs
        and (costs.polynomial[gen, 2:].any() or costs.points[gen] is not None),
        "voltage limits of zero or infinity": not (
            grid.vmin.all() and np.isfinite(grid.vmax).all()
        ),
    }
    if found := [
        f"the two-bus analysis has no {name}" for name, present in absent.items() if present
    ]:
        raise InputError(found, origin_of(network).source)


class _System:
    def __init__(self, network: Network) -> None:
        grid = grid_of(network)
        one = int(grid.topology.gen_bus[0])
        self.lo1, self.lo2 = (float(grid.vmin[bus]) ** 2 for bus in (one, 1 - one))
        self.hi1, self.hi2 = (float(grid.vmax[bus]) ** 2 for bus in (one, 1 - one))
        y, load, own = complex(-1 / grid.z[0]), complex(grid.load[1 - one]), complex(grid.load[one])
        g, b = y.real, y.imag
        self.alpha = (b * load.real + g * load.imag) / abs(y) ** 2  # (8)
        self.beta = (g * load.real - b * load.imag) / abs(y) ** 2
        self.k = self.alpha**2 + self.beta**2
        p0 = own.real - g * self.beta + b * self.alpha  # (9c): p = -G d + p0
        q0 = own.imag + b * self.beta + g * self.alpha  # (9d): q = B d + q0
        by_p = _solve_between(-g, p0, float(grid.pmin[0]), float(grid.pmax[0]))
        by_q = _solve_between(b, q0, float(grid.qmin[0]), float(grid.qmax[0]))
        self.delta, self.delta_max = max(by_p[0], by_q[0]), min(by_p[1], by_q[1])  # (11)
        fixed, price = (
            network.p_cost.polynomial[grid.topology.gens[0], :2] if network.p_cost else (0.0, 1.0)
        )
        self.slope = float(-g * price * grid.base)
        self._offset = float(fixed + price * grid.base * p0)

    def cost(self, d: float) -> float:
        return self.slope * d + self._offset

    def _curve(self, c22: float) -> float:
        """The d of the hyperbola (10)."""
        return (self.k / c22 if self.k else 0.0) - 2 * self.beta

    def _crossings(self, c11: float) -> Pair | None:
        """The two c22 at which the hyperbola has this c11, as in (12) and (16)."""
        middle = 2 * self.beta + c11
        if middle <= 0 or middle**2 < 4 * self.k:
            return None
        upper = (middle + math.sqrt(middle**2 - 4 * self.k)) / 2
        return self.k / upper, upper

    def _c22_range(self) -> Pair | None:
        """Where the hyperbola is within bus 2's limits and bus 1's upper one."""
        crossings = self._crossings(self.hi1)
        if crossings is None or max(crossings[0], self.lo2) > min(crossings[1], self.hi2):
            return None
        return max(crossings[0], self.lo2), min(crossings[1], self.hi2)

    def relaxed_range(self) -> Pair:
        span = self._c22_range()
        if span is None:
            return math.inf, -math.inf
        return max(self._curve(span[1]), self.lo1 - self.hi2), self.hi1 - span[0]

    def exact_ranges(self) -> list[Pair]:
        span, hole = self._c22_range(), self._crossings(self.lo1)
        if span is None:
            return []
        parts = (
            [span]
            if hole is None
            else [(span[0], min(span[1], hole[0])), (max(span[0], hole[1]), span[1])]
        )
        return [
            (self._curve(high), self._curve(low))
            for low, high in parts
            if low <= high + _SAME and high > 0
        ]

    def best(self, *ranges: Pair) -> float | None:
        """The cheapest d in these ranges that the generator's limits allow."""
        allowed = [(max(low, self.delta), min(high, self.delta_max)) for low, high in ranges]
        return min(
            (end for each in allowed if each[0] <= each[1] + _SAME for end in each),
            key=self.cost,
            default=None,
        )

    def points(self) -> dict[str, Pair | None]:
        span, hole, delta = self._c22_range(), self._crossings(self.lo1), self.delta
        found: dict[str, Pair | None] = dict.fromkeys(("c_o", "c_r", "c_e", "c_l", "c_i"))
        if span:
            found["c_o"] = span[1] + self._curve(span[1]), span[1]  # (12)
        if hole:
            found["c_i"] = self.lo1, hole[0]  # (16)
        if math.isfinite(delta):
            right, left = min(self.hi2, self.hi1 - delta), max(self.lo2, self.lo1 - delta)
            found["c_r"], found["c_l"] = (right + delta, right), (left + delta, left)  # (13), (15)
            if 2 * self.beta + delta > 0:
                c22 = self.k / (2 * self.beta + delta)
                found["c_e"] = c22 + delta, c22  # (14)
        return found

    def theorem(self, points: dict[str, Pair | None], outcome: Outcome) -> tuple[int | None, str]:
        optimum, edge, inner = points["c_o"], points["c_e"], points["c_i"]
        if outcome == "infeasible" or optimum is None:
            return None, "the SOCP is infeasible, which Theorem 3.1 leaves out"
        if self.slope <= 0:
            return None, "the cost does not rise with c11 - c22, as Theorem 3.1 assumes"
        if optimum[0] < self.lo1 - _SAME and self.lo1 - self.hi2 > self.delta:
            return (
                None,
                "bus 1's lower voltage limit binds before Δ does, which Theorem 3.1 leaves out",
            )
        if optimum[0] - optimum[1] >= self.delta or edge is None:
            return 1, ""
        if edge[1] < self.lo2:
            return 2, ""
        if edge[0] >= self.lo1:
            return 3, ""
        if inner is None or inner[1] < self.lo2:
            return 4, ""
        if outcome == "hides_infeasibility":
            return None, "the generator's other limits exclude c^I, which Theorem 3.1 leaves out"
        return 5, ""


def _solve_between(slope: float, offset: float, low: float, high: float) -> Pair:
    """The d with low <= slope d + offset <= high."""
    if slope == 0:
        return (
            (-math.inf, math.inf)
            if low - _SAME <= offset <= high + _SAME
            else (math.inf, -math.inf)
        )
    ends = (low - offset) / slope, (high - offset) / slope
    return min(ends), max(ends)
