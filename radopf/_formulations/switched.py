"""A convex relaxation of the OPF over all radial topologies.

The network with every switch closed has loops, and trees that hang off them. The trees are an
ordinary OPF, in which a free generator at each bus of a loop stands for what the loop delivers
there. The loops are cut into chains, each of which runs in one of a few modes: chain_modes.py
explains those, and their copies of buses and arcs.

Each mode has a binary y, and its own branch-flow equations in variables that are the true ones
times y. So they are all zero unless the mode is chosen, and a bus's true value is the sum of its
copies. With y continuous, that is the convex hull of a chain's modes. With y whole, it is a convex
relaxation of one topology.
"""

from collections.abc import Collection

import numpy as np

from radopf._dsl.affine import Affine, stack
from radopf._formulations.branch_flow import SeriesFlow
from radopf._formulations.branch_limits import rate_ends
from radopf._formulations.chain_modes import THROUGH, ChainModes
from radopf._formulations.coordinates import Pair
from radopf._formulations.hints import SPARE_GROUP
from radopf._formulations.opf import Formulation, ObjectiveName
from radopf._formulations.taps import limit_turns
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._kernel.sparse import ranges
from radopf._network.loops import Loops
from radopf._network.network import grid_of, with_more_gens
from radopf._network.radial_bounds import RadialBounds
from radopf._network.switchgear import Switchgear
from radopf._tolerances import OUTWARD

Box = tuple[Floats, Floats]

# An interval this narrow, as a share of the network's size, is one value blurred by rounding.
_CONSTANT = 1e-13
# Other ranges are widened by this share, since a nearly empty one stalls the conic solver.
_ROOM = 1e-5
# Stands for infinity in sums. A result above a tenth of it is infinite.
_HUGE = 1e30
# A rating above the greatest possible current times this voltage will hardly bind, and gets no
# cone. Leaving one out can only weaken the bound.
_HIGHEST_VOLTAGE = 1.1
# For scaling, an arc carries at least a chain's even share of the load divided by the first number,
# and at most the whole load divided by the second times √chains.
_LIGHTEST_ARC, _HEAVIEST_ARC = 8, 4
# `stakes` divides by h (1 - h) for a half h, and by a mode's y. These keep h and y away from zero.
_UNDECIDED, _LEAST_SHARE = 1e-3, 1e-9
# Currents are estimated at a squared voltage of at least this.
_LEAST_W = 0.25


def hanging_trees(gear: Switchgear, loops: Loops, objective: ObjectiveName) -> Formulation:
    """The OPF without the loops' branches.

    Its last generators, one at each of `loops.buses`, stand for what those branches deliver.
    """
    network, grid = gear.closed, grid_of(gear.closed)
    looped = np.concatenate([[], *(gear.links[k].branches for k in np.flatnonzero(loops.on_loop))])
    rows = grid.topology.branches[looped.astype(np.intp)]
    trees = with_more_gens(network, grid.ids[loops.buses]).with_branches(rows, in_service=False)
    return Formulation(trees, objective=objective)


class SwitchedLoops:
    """Adds the loops to the model of `hanging_trees`, whose variables lie in `box`.

    `choice` has a binary for each way to run a chain. `halves` are their running sums along each
    chain: a half is 1 if the chain is open before a given place, and 0 if after it. The search
    branches on halves, since one can rule out many choices on both sides, where a choice set to 0
    would rule out only itself.
    """

    def __init__(
        self,
        opf: Formulation,
        gear: Switchgear,
        loops: Loops,
        modes: ChainModes,
        bounds: RadialBounds,
        box: Box,
    ) -> None:
        self.model, self.w, self._modes, self._gear = opf.model, opf.w, modes, gear
        self._grid, self._loops, self._bounds = grid_of(gear.closed), loops, bounds
        self._w_box = opf.w.at(box[0]), opf.w.at(box[1])
        own = np.arange(len(opf.pg) - len(loops.buses), len(opf.pg))
        self._delivered = opf.pg[own], opf.qg[own]
        reach = (np.maximum(-each.at(box[0]), each.at(box[1])) for each in self._delivered)
        self._taken = np.hypot(*reach)  # by bus of the loops, the most MVA
        self._add_choices()
        self._add_voltages()
        sent = self._sent = self._add_arcs()
        hanging = self._add_open_ends()
        for part in (0, 1):
            self._add_balances(part, -sent[part] - hanging[part], box)
        if opf.objective_kind == "losses":
            lost = self._flow.lost.sum() + self._iron.sum() + hanging[0].sum()
            opf.model.minimize(opf.losses + lost * self._grid.base)
        self._add_hints()

    def _add_choices(self) -> None:
        """Each chain makes one choice, and each junction is fed by exactly one chain."""
        model, modes = self.model, self._modes
        self.choice = model.variables(len(modes.opening), lower=0.0, upper=1.0, integer=True)
        self._y = self.choice.sum_by(modes.choice_mode, modes.count)
        model.require(self.choice.sum_by(modes.choice_chain, modes.chains) == 1)
        fed = self._y[modes.copy_mode[modes.feeding]].sum_by(
            modes.copy_bus[modes.feeding], len(self.w)
        )
        junctions = np.setdiff1d(modes.slot_bus, modes.copy_bus[modes.is_inside])
        self._junctions = junctions[~self._loops.is_root[junctions]]
        model.require(fed[self._junctions] == 1)

        same = modes.choice_chain[:, None] == modes.choice_chain
        inner = np.flatnonzero(modes.choice_chain[1:] == modes.choice_chain[:-1])
        half, before = np.nonzero(np.tril(same)[inner])
        self.halves = model.define(self.choice[before].sum_by(half, len(inner)))
        other, after = np.nonzero(np.triu(same, 1)[inner])
        model.require(self.halves + self.choice[after].sum_by(other, len(inner)) == 1, implied=True)
        self._half_chain, self._before = modes.choice_chain[inner], (half, before)
        model.update(self.halves, known_lower=0.0, known_upper=1.0, integer=True)

    def _within(self, vector: Affine, share: Affine, low: Floats, high: Floats) -> None:
        """share low <= vector <= share high, where those are finite."""
        for side, limit in ((-1.0, low), (1.0, high)):
            k = np.flatnonzero(np.isfinite(limit))
            self.model.require((vector[k] - share[k] * limit[k]) * side <= 0)

    def _add_voltages(self) -> None:
        """Give each copy of a bus its squared voltage u = y w. A bus's copies add up to its w."""
        model, modes, (low, high) = self.model, self._modes, self._w_box
        bus, y = modes.copy_bus, self._y[modes.copy_mode]
        held = (low == high)[bus]
        # The bound depends most on the junctions' voltages. So there u is a product y w, whose
        # envelopes tighten with the search's boxes. Inside a chain, fixed ranges do well enough.
        at_end = ~modes.is_inside & ~held & np.isfinite(high[bus])
        inside = ~at_end
        own = model.variables(int(inside.sum()), known_lower=0.0, known_upper=high[bus[inside]])
        u = stack(own, model.product(y[at_end], self.w[bus[at_end]], weight=0.0, implied=True))
        self._u = u = u[np.argsort(np.argsort(at_end, kind="stable"))]
        model.update(u, typical=1.0)
        model.require(u[held] == y[held] * low[bus[held]])
        k = inside & ~held
        self._within(u[k], y[k], low[bus[k]], np.full(np.count_nonzero(k), np.inf))
        k &= np.isfinite(high[bus])
        model.require(u[k] <= y[k] * high[bus[k]], implied=True)
        free = (low < high)[modes.slot_bus]
        model.require(u.sum_by(modes.copy_slot, len(free))[free] == self.w[modes.slot_bus[free]])
        junctions = self._junctions[(low < high)[self._junctions]]
        fed = u[modes.feeding].sum_by(bus[modes.feeding], len(self.w))
        model.require(fed[junctions] == self.w[junctions])

    def _behind_taps(self, copies: Indices) -> Affine:
        """The squared voltages at these ends of the arcs. Tap changers count as continuous."""
        grid, branch = self._grid, self._modes.arc_branch
        at_to = self._modes.copy_bus[copies] != grid.topology.f[branch]
        least, most = (each[at_to.astype(np.intp), branch] for each in grid.turns_by_end())
        k, u = np.flatnonzero(least != most), self._u[copies]
        behind = self.model.variables(len(k), known_lower=0.0, typical=1.0)
        limit_turns(self.model, u[k], behind, least[k], most[k])
        entry = np.arange(len(u))
        entry[k] = len(u) + np.arange(len(k))
        return stack(u * least**-2, behind)[entry]

    def _add_arcs(self) -> Pair:
        """Add the arcs' flows. Returns the P and Q that each copy of a bus sends into them."""
        model, modes, grid, branch = self.model, self._modes, self._grid, self._modes.arc_branch
        u_near, u_far = self._behind_taps(modes.arc_near), self._behind_taps(modes.arc_far)
        self._z, half = (grid.z * ~self._gear.ideal)[branch], grid.charging[branch] / 2
        r, x = self._z.real, self._z.imag
        flow = self._flow = SeriesFlow(model, lambda v: v * r, lambda v: v * x, u_near, u_far)
        model.surface(u_far, flow.current, flow.p_far, flow.q_far)
        y, most = self._y[modes.copy_mode[modes.arc_far]], self._most_current() ** 2
        model.update(flow.current, known_upper=most)
        k = np.flatnonzero(np.isfinite(most))
        model.require(flow.current[k] <= y[k] * most[k], implied=True)
        p, q, self._iron = flow.with_shunts(lambda v: v * half.real, lambda v: v * half.imag)
        self._add_ratings(y, p[: len(branch)], q[: len(branch)], np.sqrt(most))
        copies = np.append(modes.arc_near, modes.arc_far)
        return p.sum_by(copies, len(self._u)), q.sum_by(copies, len(self._u))

    def _beyond(self, by_bus: Floats) -> Floats:
        """By arc, the sum of `by_bus` over the buses that it feeds.

        Infinite if it feeds a junction.
        """
        modes = self._modes
        values = np.minimum(by_bus, _HUGE)[np.searchsorted(self._loops.buses, modes.copy_bus)]
        first, last = np.sort(
            [modes.arc_far, np.where(modes.arc_last < 0, modes.arc_far, modes.arc_last)], axis=0
        )
        copies, arc = ranges(first, last - first + 1)
        return np.where(modes.arc_last < 0, np.inf, np.bincount(arc, values[copies], len(first)))

    @np.errstate(divide="ignore", invalid="ignore")
    def _most_current(self) -> Floats:
        """By arc, the most current that the buses beyond it and their charging can draw."""
        bounds, buses, topology = self._bounds, self._loops.buses, self._grid.topology
        ends, charging = np.append(topology.f, topology.t), np.tile(bounds.charging_current, 2)
        drawn = np.nan_to_num(self._taken / np.sqrt(self._w_box[0][buses]), nan=np.inf)
        drawn += np.bincount(ends, charging, len(self.w))[buses]
        own = self._beyond(drawn) * bounds.gain * (1 + OUTWARD)
        own[own >= _HUGE / 10] = np.inf
        return np.asarray(np.fmin(own, bounds.current[self._modes.arc_branch]))

    def _add_ratings(self, y: Affine, p: Affine, q: Affine, most: Floats) -> None:
        """Rate the arcs' near ends, where a current of up to `most` could reach the rating.

        Each arc is rated by itself. Rating a branch's whole flow would tie all the modes together.
        """
        grid, branch, near = self._grid, self._modes.arc_branch, self._modes.arc_near
        at_from = self._modes.copy_bus[near] == grid.topology.f[branch]
        rating = np.where(at_from, grid.rate_from[branch], grid.rate_to[branch])
        rating[~(rating < _HIGHEST_VOLTAGE * most)] = np.inf
        rate_ends(self.model, rating, grid.limits_current[branch], (p, q), self._u[near], closed=y)

    def _add_open_ends(self) -> Pair:
        """Returns what each copy of a bus sends into a line that is open at its other end."""
        modes, opened = self._modes, np.flatnonzero(self._modes.opening != THROUGH)
        openings = [self._gear.openings[k] for k in modes.opening[opened]]
        admittance = np.array([each.hanging for each in openings], dtype=complex).reshape(-1, 2)
        k, end = np.nonzero(admittance)
        bus = self._loops.ends[end, np.array([each.link for each in openings], dtype=np.intp)[k]]
        copies = modes.choice_copy[opened[k]]
        copies = copies + (modes.copy_bus[copies] != bus)
        u = self.model.variables(len(k), known_lower=0.0, typical=1.0)
        # u is the copy's own voltage if this opening is chosen, and 0 if it is not.
        chosen, low, high = self.choice[opened[k]], self._w_box[0][bus], self._w_box[1][bus]
        self._within(u, chosen, low, high)
        self._within(self._u[copies] - u, self._y[modes.copy_mode[copies]] - chosen, low, high)
        p, q = u * admittance[k, end].real, u * -admittance[k, end].imag
        return p.sum_by(copies, len(self._u)), q.sum_by(copies, len(self._u))

    def _add_balances(self, part: int, received: Affine, box: Box) -> None:
        """Balance P (`part` 0) or Q (1): what a bus's copies receive is delivered to its trees.

        Inside a chain, each copy also receives y times a value that the trees can take.
        """
        model, modes, buses, delivered = (
            self.model,
            self._modes,
            self._loops.buses,
            self._delivered[part],
        )
        at, y = np.searchsorted(buses, modes.copy_bus), self._y[modes.copy_mode]
        low, high = delivered.at(box[0]), delivered.at(box[1])
        constant = high - low <= _CONSTANT * self._grid.size
        exact, ranged = modes.is_inside & constant[at], modes.is_inside & ~constant[at]
        model.require(received[exact] == y[exact] * ((low[at[exact]] + high[at[exact]]) / 2))
        room = _ROOM * self._grid.size
        self._within(received[ranged], y[ranged], low[at[ranged]] - room, high[at[ranged]] + room)
        rest = np.setdiff1d(np.arange(len(buses)), at[exact])
        model.require(received.sum_by(at, len(buses))[rest] == delivered[rest])

        # A mode that feeds a junction must bring at least the junction's own load, less the
        # greatest surplus that the whole network could send there.
        least = low[at[modes.feeding]] - self._bounds.given[part]
        self._within(received[modes.feeding], y[modes.feeding], least, np.full(len(least), np.inf))

    def _add_hints(self) -> None:
        """Give the arcs' flows their typical sizes, for scaling: about the load that each feeds."""
        model, flow, chains = self.model, self._flow, max(self._modes.chains, 1)
        size = np.minimum(self._taken, self._grid.typical_flow)
        size[self._loops.is_root[self._loops.buses]] = 0.0
        total = size.sum() or self._grid.size
        least, most = total / (_LIGHTEST_ARC * chains), total / (_HEAVIEST_ARC * np.sqrt(chains))
        typical = np.clip(self._beyond(size), least, most)
        for block in (flow.p_far, flow.q_far, flow.p_near, flow.q_near):
            model.update(block, typical=typical, group=SPARE_GROUP)
        model.update(flow.current, typical=typical**2, group=SPARE_GROUP + 1)

    def limit_switchings(self, most: int) -> None:
        gear, opened = self._gear, np.flatnonzero(self._modes.opening != THROUGH)
        more = [gear.openings[k].extra_switchings() for k in self._modes.opening[opened]]
        self.model.require((self.choice[opened] * more).sum() <= most - gear.open_switches)

    def openings(self, x: Floats) -> Floats:
        """By opening of the switchgear, the share in which `x` chooses it."""
        shares = np.zeros(len(self._gear.openings) + 1)
        shares[self._modes.opening] = self.choice.at(x)
        return shares[:-1]

    def location(self, topology: Collection[int]) -> Floats:
        """The model's variables for a topology: its choices are known, and all others are NaN."""
        x = np.full(self.model.size, np.nan)
        x[self.choice.columns] = self._modes.choices_of(topology)
        return x

    def stakes(self, x: Floats) -> Floats:
        """By half, how much deciding it would change the flow into its chain at the point `x`."""
        modes, (half, before) = self._modes, self._before
        first = np.searchsorted(modes.copy_mode, modes.choice_mode)
        share, side = self.choice.at(x), self.halves.at(x).clip(_UNDECIDED, 1 - _UNDECIDED)
        stakes, y = np.zeros(len(side)), np.maximum(self._y.at(x)[modes.choice_mode], _LEAST_SHARE)
        for sent in self._sent:
            flow = sent.at(x)[first] * share / y
            total = np.bincount(modes.choice_chain, flow)[self._half_chain]
            stakes += (np.bincount(half, flow[before], len(side)) - side * total) ** 2
        return np.asarray(np.sqrt(stakes) / (side * (1 - side)))

    def currents(self, x: Floats) -> Complexes:
        """By bus, about the current that the loops deliver at `x`."""
        buses, (p, q) = self._loops.buses, self._delivered
        vm = np.sqrt(np.maximum(self.w.at(x)[buses], _LEAST_W))
        return self._grid.by_bus(buses, (p.at(x) - 1j * q.at(x)) / vm)
