"""A balanced network as a host. Its ports are its energised buses."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from radopf._engines.run import Limits
from radopf._errors import InputError
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.grid import Grid, Point
from radopf._network.limits import (
    Limit,
    beyond,
    equation_checks,
    limit_checks,
    power_scale,
    worst_miss,
)
from radopf._network.live_devices import Settings
from radopf._network.network import Network, changed, grid_of, origin_of, with_more_gens
from radopf._network.port_limits import Angles, PortLimits, Powers
from radopf._network.ports import Drive, Flow, PortNetwork
from radopf._network.tables import polynomial_costs
from radopf._results.naming import Naming
from radopf._solve.driver import Solve
from radopf._solve.options import Options
from radopf._studies.hosting.host import BROKEN, Highest, NewUnit, Operation, highest_of, remembered

# A point at one output must hold to this, in the terms of a solve's tolerance.
_EXACT = 1e-9
# A unit's least Q may exceed its most by this share of the network's size, which is rounding.
_Q_ROUNDING = 1e-9
# A Pmax from this many MW up stands for "no limit".
_UNLIMITED = 1e30
# The tables of devices that the safe side's proof accounts for. It has its own model of the
# network, so any other device is refused: it would be ignored, and the capacity might be unsafe.
_MODELLED = {
    "taps",
    "tap_tables",
    "shunts",
    "inverters",
    "q_curves",
    "load_shares",
    "switches",
    "storage",
}


def source_buses(network: Network) -> Indices:
    """Among the energised ones: each reference bus with a generator.

    An island that has none takes the bus of its largest generator.
    """
    topology, grid = grid_of(network).topology, grid_of(network)
    at = topology.gen_bus[np.argsort(-grid.pmax, kind="stable")]
    references = np.unique(at[topology.reference[at]])
    others = at[~np.isin(topology.root[at], topology.root[references])]
    return np.append(references, others[np.unique(topology.root[others], return_index=True)[1]])


def _at_full_output(network: Network) -> Network:
    """With one unlimited generator at each source, every other one at its Pmax, and no costs.

    A dispatchable load takes all that it asks for.
    """
    gen, topology, devices = network.gen, grid_of(network).topology, network.devices
    is_source = np.isin(topology.gen_bus, source_buses(network))
    sources, others = topology.gens[is_source], topology.gens[~is_source]
    full = np.where(gen.pmax > 0, gen.pmax, gen.pmin)
    for row in others[~(np.abs(full[others]) < _UNLIMITED)][:1].tolist():
        where = Naming(network).element("gen", row, (gen.bus[row],))
        raise InputError(f"{where} needs a finite Pmax to run at", origin_of(network).source)
    columns = {name: each.copy() for name, each in gen.columns().items()}
    columns["pmin"][others] = columns["pmax"][others] = full[others]
    for name, value in (("pmin", -np.inf), ("qmin", -np.inf), ("pmax", np.inf), ("qmax", np.inf)):
        columns[name][sources] = value
    columns["q_per_p"][sources], columns["in_service"][sources] = np.nan, False
    columns["in_service"][sources[np.unique(gen.bus[sources], return_index=True)[1]]] = True
    limited = {name: getattr(devices, name) for name in ("inverters", "q_curves")}
    kept = {name: it.take(~np.isin(it.place, sources)) for name, it in limited.items() if it}
    return changed(
        network,
        ["in_service"],
        gen=replace(gen, **columns),
        devices=replace(devices, **kept) if kept else devices,
        p_cost=polynomial_costs(np.zeros((len(gen), 3))),
        q_cost=None,
    )


def _without_leaning(grid: Grid, point: Point, _x: Floats) -> float | None:
    """An extra check of a solve's point: None if it keeps the limits only by the tolerance.

    Where a voltage hardly moves with the new unit, missing its limit by 1e-6 p.u. would be worth
    more MW than the gap.
    """
    checks = limit_checks(grid, point) + equation_checks(grid, point)
    allowed = max(_EXACT * power_scale(grid, point), grid.rounding(point)) / _EXACT
    return 0.0 if worst_miss(checks, allowed) <= _EXACT else None


class BalancedHost:
    """The `Host` for a balanced network.

    `like` is the host of another step of the same network, which differs only in loads and limits.
    The two then share their factored matrices.
    """

    def __init__(self, network: Network, unit: NewUnit, like: "BalancedHost | None" = None) -> None:
        if unknown := network.devices.tables().keys() - _MODELLED:
            raise InputError(f"hosting does not model {min(unknown)}", origin_of(network).source)
        self._network, self._unit = _at_full_output(network), unit
        grid = self._grid = grid_of(self._network)
        self._sources, self.size = source_buses(network), grid.size * grid.base
        self.networks: dict[tuple[float, ...], PortNetwork] = like.networks if like else {}
        self._is_chosen = ~np.isin(grid.topology.gen_bus, self._sources)
        ratings = np.append(grid.rate_from, grid.rate_to)
        self._rated = np.flatnonzero(np.isfinite(ratings))  # by end, and then by branch
        self.limits = self._limits(ratings[self._rated])
        taps = grid.devices.taps
        qmin, qmax = self._q_ranges = self._reactive_ranges()
        turns = taps.nearest(taps.ratio(taps.present_ratio))
        self.present = Operation(
            0.0,
            unit.vars_per_mw,
            np.where(self._is_chosen, grid.pmax, 0.0) + 1j * np.clip(0.0, qmin, qmax),
            np.clip(1.0, grid.vmin, grid.vmax)[self._sources],
            (*turns.tolist(), *[0.0] * len(grid.devices.shunts.bus)),
        )
        ranges = (qmin < qmax).any() or (grid.vmin < grid.vmax)[self._sources].any()
        self.has_choice = bool(ranges or grid.devices.has_settings or unit.reactive == "free")

    def _reactive_ranges(self) -> tuple[Floats, Floats]:
        """By generator, at its full output. A source's is taken as 0, since it just follows."""
        grid, devices = self._grid, self._grid.devices
        p, low, high = np.where(self._is_chosen, grid.pmax, 0.0), grid.qmin.copy(), grid.qmax.copy()
        low, high = np.fmax(low, grid.q_per_p * p), np.fmin(high, grid.q_per_p * p)
        room = devices.mva**2 - p[devices.rated_gens] ** 2
        room = np.sign(room) * np.sqrt(np.abs(room))
        np.maximum.at(low, devices.rated_gens, -room)
        np.minimum.at(high, devices.rated_gens, room)
        for _, gen, side, slope, intercept in devices.q_planes:
            tighten = np.minimum if side > 0 else np.maximum
            tighten.at(high if side > 0 else low, gen, slope * p[gen] + intercept)
        low, high = np.where(self._is_chosen, [low, high], 0.0)
        for k in np.flatnonzero(low > high + _Q_ROUNDING * grid.size)[:1].tolist():
            row = grid.topology.gens[k]
            where = Naming(self._network).element("gen", row, (self._network.gen.bus[row],))
            cause = (
                f"{where} cannot run at its Pmax: its rating or curve leaves it no reactive power"
            )
            raise InputError(cause, origin_of(self._network).source)
        return np.minimum(low, high), high

    def _limits(self, ratings: Floats) -> PortLimits:
        grid, buses = self._grid, len(self._grid.ids)
        on_current = np.tile(grid.limits_current, 2)[self._rated]
        at = np.append(grid.topology.f, grid.topology.t)[self._rated]
        powers = Powers(at[~on_current], buses + np.flatnonzero(~on_current), ratings[~on_current])
        ends = grid.topology.f[grid.angle_limited], grid.topology.t[grid.angle_limited]
        angles = Angles(*ends, (grid.angmax + grid.angmin) / 2, (grid.angmax - grid.angmin) / 2)
        high = np.append(grid.vmax, np.where(on_current, ratings, np.inf))
        return PortLimits(np.append(grid.vmin, 0 * ratings), high, powers, angles)

    def _settings(self, switched: tuple[float, ...]) -> Settings | None:
        count = len(self._grid.devices.taps.branch)
        return Settings(*np.split(np.array(switched), [count])) if switched else None

    def network(self, switched: tuple[float, ...]) -> PortNetwork:
        """For one setting of the taps and shunts."""
        return remembered(self.networks, switched, lambda: self._port_network(switched))

    def _port_network(self, switched: tuple[float, ...]) -> PortNetwork:
        grid, buses = self._grid.under(self._settings(switched)), len(self._grid.ids)
        (row, column, value), sources = grid.admittance, self._sources
        # Each source gets one more unknown, its current, and one more row, which sets its voltage.
        extra, ones = buses + np.arange(len(sources)), np.ones(len(sources))
        places = np.concatenate([row, sources, extra]), np.concatenate([column, extra, sources])
        size = buses + len(sources)
        matrix = sparse.csr_array((np.concatenate([value, ones, ones]), places), (size, size))
        end, branch = np.divmod(self._rated, max(len(grid.z), 1))
        own = grid.branch_admittances.reshape(-1, 2, 2)[branch, end]
        at = np.column_stack([grid.topology.f[branch], grid.topology.t[branch]])
        entries = own.ravel(), (np.arange(len(own)).repeat(2), at.ravel())
        currents = sparse.csr_array(entries, (len(own), size))
        rows = sparse.vstack([sparse.eye_array(buses, size), currents], format="csr")
        exponents = np.arange(3.0 if len(grid.devices.varying_buses) else 1.0)
        return PortNetwork(matrix, rows, np.zeros(rows.shape[0], complex), buses, exponents)

    @cached_property
    def _load_law(self) -> Complexes:
        grid, varying = self._grid, self._grid.devices.varying_buses
        law = np.zeros((len(grid.ids), 3 if len(varying) else 1), dtype=complex)
        law[:, 0] = grid.load_at(np.zeros(len(law)))
        if len(varying):
            law[varying, 1], law[varying, 2] = grid.devices.varying_load(grid.load)
        return law

    def drive(self, operation: Operation, place: Indices) -> Drive:
        grid, law = self._grid, self._load_law.copy()
        law[:, 0] -= grid.by_bus(grid.topology.gen_bus, operation.outputs)
        law[place, 0] -= operation.mw * (self._unit.sign + 1j * operation.vars_per_mw) / grid.base
        held = operation.source_voltages * np.exp(1j * grid.reference_angle[self._sources])
        return Drive(np.append(np.zeros(len(law)), held), law)

    def broken(self, operation: Operation, flow: Flow) -> list[Limit]:
        grid, voltage = self._grid, flow.z[: len(self._grid.ids)]
        settings = self._settings(operation.switched)
        point = Point(np.abs(voltage), np.angle(voltage), operation.outputs, 0.0, settings)
        checks = [each for each in limit_checks(grid, point) if each.element != "gen"]
        found = beyond(grid, checks, BROKEN, power_scale(grid, point))
        # With every choice fixed, a voltage set point is always missed first. But its generator
        # would hold it, so any other broken limit is the better explanation.
        held = set(grid.topology.buses[grid.vmin == grid.vmax].tolist())
        return sorted(found, key=lambda it: it.element == "bus" and it.row in held)

    def highest(
        self, place: Indices, low: float, high: float, gap: float, limits: Limits
    ) -> Highest:
        network, unit = self._network, self._unit
        if len(place):
            pmin, pmax = sorted((unit.sign * low, unit.sign * high))
            ratio = np.nan if unit.reactive == "free" else unit.sign * unit.vars_per_mw
            reach = unit.tangent * high
            network = with_more_gens(
                network,
                self._grid.ids[place],
                pmin=pmin,
                pmax=pmax,
                qmin=-reach,
                qmax=reach,
                q_per_p=ratio,
            )
        opf = Formulation(network)
        if len(place):
            size = opf.pg[-1:] * unit.sign
            opf.model.minimize(size.sum() * -network.base_mva)
            if unit.reactive == "free":
                opf.model.require(opf.qg[-1:] <= size * unit.tangent)
                opf.model.require(opf.qg[-1:] >= size * -unit.tangent)
        also = partial(_without_leaning, opf.grid) if low == high else None
        solve = Solve(
            opf, Options(method="tree", gap=gap), limits=limits, also=also, verdict_only=True
        )
        bracket = solve.run().run.bracket
        found = bracket.best and self._operation(bracket.best.evidence[0], len(place) > 0)
        return highest_of(found, bracket.checked_bound, unit, (low, high))

    def _operation(self, point: Point, has_unit: bool) -> Operation:
        count, grid = len(self._is_chosen), self._grid
        new = point.sg[count] * grid.base if has_unit else 0j
        switched = () if point.settings is None else tuple(np.concatenate(point.settings).tolist())
        q = np.clip(point.sg[:count].imag, *self._q_ranges)
        voltages = np.clip(point.vm, grid.vmin, grid.vmax)[self._sources]
        mw = abs(new.real)
        return Operation(
            mw, new.imag / (mw or 1.0), self.present.outputs.real + 1j * q, voltages, switched
        )
