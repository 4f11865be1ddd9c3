"""The network as its user described it: every row, in MW, degrees and the user's ids."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import InitVar, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from radopf._errors import InputError, InputWarning
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.device_faults import device_faults
from radopf._network.devices import NO_DEVICES, Devices, QCurves, Switches
from radopf._network.grid import Grid
from radopf._network.nameplates import Nameplates
from radopf._network.tables import Branches, Buses, Costs, Generators, polynomial_costs, with_values
from radopf._network.topology import Topology, find_rows
from radopf._network.validation import (
    MAX_ROWS,
    Fault,
    doubts,
    island_faults,
    share_doubts,
    table_faults,
)


@dataclass(frozen=True)
class Origin:
    """Where a network came from, for error messages and for writing it back."""

    source: str = ""
    lines: Mapping[str, Indices] = field(default_factory=dict)  # by table: each row's line
    matrices: Mapping[str, Floats] = field(default_factory=dict)  # MATPOWER's, as they were read
    warnings: tuple[str, ...] = ()
    pandapower: Any = None  # how the rows map to a pandapower network's elements
    header: tuple[str, ...] = ()  # the file's opening comments
    other_fields: Mapping[str, Any] = field(default_factory=dict)  # MATPOWER's, by dotted name
    nameplates: Nameplates | None = None  # the file's ratings, whether or not they are limits
    coordinates: Floats | None = None  # by bus row, its x and y on a map, or NaN

    def error(self, faults: list[Fault]) -> InputError:
        return InputError([self._describe(fault) for fault in faults], self.source)

    def _describe(self, fault: Fault) -> str:
        place = f"{fault.table} row {fault.row + 1}"
        if self.pandapower is not None:
            place = self.pandapower.describe(fault.table, fault.row)
        elif fault.row < len(self.lines.get(fault.table, ())):
            place = f"line {self.lines[fault.table][fault.row]}: {place}"
        return f"{place}, {fault.field}: {fault.cause}"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Network:
    """An immutable, validated power network. Get one from `read` or a `NetworkBuilder`.

    With no `p_cost`, the objective is the total generation in MW. Its tables have these read-only
    arrays, in MW, MVAr, p.u. and degrees:

        bus     id pd qd gs bs vmin vmax base_kv reference va in_service name pg_fixed qg_fixed
        gen     bus pmin pmax qmin qmax q_per_p in_service name
        branch  from_bus to_bus r x b g ratio shift rate_from rate_to limits_current angmin angmax
                in_service name

    An absent limit is infinite. `q_per_p` is NaN unless the power factor is fixed.
    """

    name: str
    base_mva: float
    bus: Buses
    gen: Generators
    branch: Branches
    p_cost: Costs | None = None
    q_cost: Costs | None = None
    devices: Devices = NO_DEVICES
    _origin: Origin = field(default_factory=Origin)
    # A valid network of this shape. What the two share need not be checked again.
    _like: InitVar["Network | None"] = None

    def __post_init__(self, _like: "Network | None") -> None:
        if not 0 < self.base_mva < np.inf:
            raise InputError(f"baseMVA must be positive, not {self.base_mva}", self._origin.source)
        if max(len(self.bus), len(self.gen), len(self.branch)) > MAX_ROWS:
            raise InputError(f"a table passes the limit of {MAX_ROWS:,} rows", self._origin.source)
        if not self.bus.in_service.any():
            raise InputError("the case has no bus in service", self._origin.source)
        if _like is not None:
            vars(self)["_topology"] = _like._topology  # noqa: SLF001
        faults = table_faults(self, _like)
        has_new_limits = _like is not None and self.gen is not _like.gen
        if self.devices is not (NO_DEVICES if _like is None else _like.devices) or (
            has_new_limits and self.devices.q_curves
        ):
            faults += device_faults(self.devices, self)
        if not self.devices.switches:  # otherwise closing one may be all that an island needs
            faults += island_faults(self.bus, self._topology)
        if faults:
            raise self._origin.error(faults)
        if not len(self._topology.gens):
            raise InputError("the case has no generator in service", self._origin.source)

    def __repr__(self) -> str:
        return (
            f"<Network {self.name}: {len(self.bus)} buses, {len(self.gen)} generators, "
            f"{len(self.branch)} branches>"
        )

    @cached_property
    def _topology(self) -> Topology:
        return Topology(self.bus, self.gen, self.branch)

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.base_mva, self.bus, self.gen, self.branch, self.devices, self._topology)

    @property
    def is_radial(self) -> bool:
        """Whether the buses form a forest. Parallel branches count as one."""
        return not len(self._topology.chords)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is allowed but may not be meant, such as numbers that look like ohms or kW."""
        return (
            *self._origin.warnings,
            *doubts(self._grid),
            *share_doubts(self.devices.load_shares),
        )

    def cycles(self) -> list[list[int]]:
        """A basis of the network's cycles, each as the bus ids along it."""
        ids = self.bus.id[self._topology.buses]
        return [ids[cycle].tolist() for cycle in self._topology.cycles()]

    def bus_rows(self, ids: ArrayLike) -> Indices:
        """The rows of the buses with these ids, or of the first bus with each of these names."""
        wanted = np.atleast_1d(ids)
        are_names = wanted.dtype.kind == "U"
        rows = find_rows(self.bus.name.astype(str) if are_names else self.bus.id, wanted)
        if (rows < 0).any():
            raise InputError(f"there is no bus {wanted[rows < 0][0]}", self.name)
        return rows

    def with_buses(self, ids: ArrayLike | None = None, /, **values: ArrayLike) -> "Network":
        """A copy with fields of these buses, or of all, changed: `with_buses(7, vmin=0.95)`."""
        rows = np.arange(len(self.bus)) if ids is None else self.bus_rows(ids)
        return changed(self, values, bus=with_values(self.bus, rows, values))

    def with_gens(self, rows: ArrayLike | None = None, /, **values: ArrayLike) -> "Network":
        """A copy with fields of these generators (rows from 0, or names), or of all, changed."""
        return changed(self, values, gen=with_values(self.gen, self._rows("gen", rows), values))

    def with_branches(self, rows: ArrayLike | None = None, /, **values: ArrayLike) -> "Network":
        """A copy with fields of these branches (rows from 0, or names), or of all, changed.

        `rate` sets both `rate_from` and `rate_to`.
        """
        if "rate" in values:
            values["rate_from"] = values["rate_to"] = values.pop("rate")
        branch = with_values(self.branch, self._rows("branch", rows), values)
        return changed(self, values, branch=branch)

    def with_costs(
        self,
        rows: ArrayLike | None = None,
        /,
        *,
        price: ArrayLike | None = None,
        quadratic: ArrayLike | None = None,
    ) -> "Network":
        """A copy with the linear ($/MWh) or quadratic ($/MW²h) cost of generator rows changed.

        A price replaces a piecewise-linear cost. In a case with no costs, the rest cost nothing.
        """
        try:
            return changed(self, p_cost=repriced(self, self._rows("gen", rows), price, quadratic))
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot set those costs: {error}", self.name) from None

    def with_scaled_load(self, p: ArrayLike = 1.0, q: ArrayLike = 1.0) -> "Network":
        """A copy with the real load times `p` and the reactive load times `q`.

        Fixed generation stays as it is.
        """
        return self.with_buses(pd=np.multiply(self.bus.pd, p), qd=np.multiply(self.bus.qd, q))

    def with_taps(self, rows: ArrayLike, /, **values: ArrayLike) -> "Network":
        """A copy with tap changers on these branches (rows from 0, or names) made or changed.

        The fields are `ratio_min`, `ratio_max`, `positions` (0 for continuous), `at_to`, and
        `gang`: changers that share one, other than 0, take the same position.
        """
        return self._with_devices("taps", self._rows("branch", rows), values)

    def with_shunts(self, ids: ArrayLike, /, **values: ArrayLike) -> "Network":
        """A copy with switched shunts at these buses made or changed: `gs`, `bs` and `steps`."""
        return self._with_devices("shunts", self.bus.id[self.bus_rows(ids)], values)

    def with_inverters(self, rows: ArrayLike, /, **values: ArrayLike) -> "Network":
        """A copy with the `mva` or `pf_min` of these generators (rows from 0, or names) set."""
        return self._with_devices("inverters", self._rows("gen", rows), values)

    def with_q_curve(self, rows: ArrayLike, /, points: ArrayLike) -> "Network":
        """A copy in which these generators have the capability curve with rows (p, qmin, qmax)."""
        gens, curves = np.unique(self._rows("gen", rows)), self.devices.q_curves
        others = curves.take(~np.isin(curves.gen, gens))
        curves = others.joined([QCurves.through(gen, points) for gen in gens])
        return changed(self, devices=replace(self.devices, q_curves=curves))

    def with_load_shares(self, ids: ArrayLike | None = None, /, **values: ArrayLike) -> "Network":
        """A copy in which the load of these buses, or of all, depends on the voltage.

        The shares are `p_impedance`, `p_current`, `q_impedance` and `q_current`.
        """
        buses = self.bus.id if ids is None else self.bus.id[self.bus_rows(ids)]
        return self._with_devices("load_shares", buses, values)

    def with_switches(self, rows: ArrayLike | None = None, /) -> "Network":
        """A copy in which `reconfigure` may open or close just these branches, or all."""
        switches = Switches.at(self._rows("branch", rows))
        if rows is not None and not switches:  # an empty table would stand for all
            raise InputError("with_switches needs at least one branch", self.name)
        return changed(self, devices=replace(self.devices, switches=switches))

    def with_storage(self, rows: ArrayLike | None = None, /, **values: ArrayLike) -> "Network":
        """A copy with fields of these storage units (rows from 0), or of all, changed.

        To add a battery to a case, give it to `schedule` as one of `batteries`.
        """
        every = np.arange(len(self.devices.storage))
        if rows is not None and not np.isin(rows, every).all():
            raise InputError(
                f"there are {len(every)} storage rows, from 0; got {rows!r}", self.name
            )
        units = with_values(
            self.devices.storage, every if rows is None else np.atleast_1d(rows), values
        )
        return changed(self, devices=replace(self.devices, storage=units))

    def without_devices(self, *tables: str) -> "Network":
        """A copy without these tables of `devices`, such as "taps". Settings stay as they are."""
        if unknown := set(tables) - vars(NO_DEVICES).keys():
            known = ", ".join(vars(NO_DEVICES))
            raise InputError(f"there is no table '{min(unknown)}' of devices; there are {known}")
        empty = {name: getattr(NO_DEVICES, name) for name in tables}
        return changed(self, devices=replace(self.devices, **empty))

    def _with_devices(self, name: str, at: Indices, values: Mapping[str, ArrayLike]) -> "Network":
        table = getattr(self.devices, name).updated(at, values)
        return changed(self, devices=replace(self.devices, **{name: table}))

    def _rows(self, table: str, rows: ArrayLike | None) -> Indices:
        every: Indices = np.arange(len(getattr(self, table)))
        if rows is None:
            return every
        wanted, names = np.atleast_1d(rows), getattr(self, table).name
        if len(wanted) and all(isinstance(each, str) for each in wanted):
            found = [np.flatnonzero(names == name) for name in wanted]
            if missing := [name for name, own in zip(wanted, found, strict=True) if not len(own)]:
                raise InputError(f"no {table} is named '{missing[0]}'", self.name)
            return np.concatenate(found)
        try:
            return np.asarray(every[wanted] if len(wanted) else every[:0])
        except IndexError:
            cause = f"{table} rows run from 0 to {len(every) - 1}; got {rows!r}"
            raise InputError(cause, self.name) from None


def grid_of(network: Network) -> Grid:
    """The core's view of a network: its energised part in p.u., with its topology."""
    return network._grid  # noqa: SLF001


def origin_of(network: Network) -> Origin:
    return network._origin  # noqa: SLF001


def warn_of(network: Network) -> None:
    """Give the network's warnings as Python warnings, for a study whose result cannot hold them."""
    for warning in network.warnings:
        warnings.warn(f"{origin_of(network).source}: {warning}", InputWarning, stacklevel=2)


def is_gen_at_source(network: Network) -> Flags:
    """By generator row, whether it is at a reference bus."""
    return np.asarray(network.bus.reference[network.bus_rows(network.gen.bus)])


def is_local_generator(network: Network) -> Flags:
    """By generator row, whether it is in service, can produce, and is not at a reference bus."""
    gen = network.gen
    return np.asarray(gen.in_service & (gen.pmax > 0) & ~is_gen_at_source(network))


def check_supplied(network: Network) -> None:
    """A network with switches may have load without a source, but cannot be solved as it is."""
    if network.devices.switches and (
        faults := island_faults(network.bus, grid_of(network).topology)
    ):
        advice = "; `radopf reconfigure` may close a switch to it"
        raise origin_of(network).error(
            [each._replace(cause=each.cause + advice) for each in faults]
        )


def check_single_period(network: Network) -> None:
    if (network.devices.storage.status > 0).any():
        cause = "storage units need steps over time: use `radopf schedule` with --scenarios"
        raise InputError(cause, origin_of(network).source)


def changed(network: Network, fields: Iterable[str] = (), **tables: Any) -> Network:
    """A copy with other tables. It keeps the topology unless one of their `fields` bears on it."""
    like = None if Topology.FIELDS & set(fields) else network
    origin = replace(origin_of(network), lines={})  # the new values are on no line of the file
    return replace(network, _origin=origin, _like=like, **tables)


def with_more_gens(network: Network, buses: Indices, **columns: ArrayLike) -> Network:
    """A copy with more generators at these buses. They cost nothing, and default to no limits."""
    count, old = len(buses), network.gen.columns()
    new: dict[str, Any] = {"bus": buses, "name": "", "in_service": True, "q_per_p": np.nan}
    new |= {"pmin": -np.inf, "pmax": np.inf, "qmin": -np.inf, "qmax": np.inf, **columns}
    gen = Generators(
        **{k: np.append(old[k], np.broadcast_to(new[k], count).astype(old[k].dtype)) for k in old}
    )
    p_cost, q_cost = (
        costs
        and Costs(
            polynomial=np.pad(costs.polynomial, ((0, count), (0, 0))),
            points=np.append(costs.points, [None] * count),
        )
        for costs in (stated_costs(network), network.q_cost)
    )
    return changed(network, ["bus"], gen=gen, p_cost=p_cost, q_cost=q_cost)


def stated_costs(network: Network) -> Costs:
    """Its real-power costs or, if it has none, the 1 for each MW that then holds."""
    return network.p_cost or polynomial_costs(np.tile([0, 1], (len(network.gen), 1)))


def repriced(
    network: Network, rows: Indices, price: ArrayLike | None, quadratic: ArrayLike | None = None
) -> Costs:
    """The network's real-power costs with these coefficients of these generators changed."""
    costs = network.p_cost or polynomial_costs(np.zeros((len(network.gen), 3)))
    polynomial, points = costs.polynomial.copy(), costs.points.copy()
    if price is not None:
        polynomial[rows, 1], points[rows] = price, None
    if quadratic is not None:
        polynomial[rows, 2] = quadratic
    return Costs(polynomial=polynomial, points=points)
