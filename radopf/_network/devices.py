"""The tables of what a network has besides buses, generators and branches. Each may be empty.

A row names its branch or generator by row, counted from 0, and its bus by id.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from radopf._errors import InputError
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.tables import Table, with_values


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceTable(Table):
    """Its first column says where each device sits. `DEFAULTS` has NaN for what must be given."""

    TITLE: ClassVar[str]  # in messages, and as a field of a MATPOWER case
    DEFAULTS: ClassVar[Mapping[str, float]]

    @classmethod
    def at(cls, places: ArrayLike = (), **values: ArrayLike) -> Self:
        """New devices on these branches, buses or generators."""
        place = np.array(places, dtype=np.intp).reshape(-1)
        blank: dict[str, Any] = {name: np.full(len(place), x) for name, x in cls.DEFAULTS.items()}
        return with_values(cls(**{fields(cls)[0].name: place}, **blank), slice(None), values)

    @property
    def place(self) -> Indices:
        return next(iter(self.columns().values()))

    def take(self, rows: Indices | Flags) -> Self:
        return replace(self, **{name: each[rows] for name, each in self.columns().items()})

    def joined(self, others: Sequence[Self]) -> Self:
        tables = [each.columns() for each in (self, *others)]
        columns = {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
        return replace(self, **columns)

    def updated(self, places: Indices, values: Mapping[str, ArrayLike]) -> Self:
        """With these fields set for the devices at these places, which are made where absent."""
        if unknown := values.keys() - self.DEFAULTS.keys():
            known = ", ".join(self.DEFAULTS)
            raise InputError(f"unknown field '{min(unknown)}'; the fields are {known}")
        whole = self.joined([self.at(places[~np.isin(places, self.place)])])
        position = {place: k for k, place in enumerate(places.tolist())}
        rows = np.flatnonzero(np.isin(whole.place, places))
        order = np.array([position[place] for place in whole.place[rows].tolist()], dtype=np.intp)
        given = self.at(places, **values).take(order)
        return with_values(whole, rows, {name: getattr(given, name) for name in values})


@dataclass(frozen=True, eq=False, kw_only=True)
class Taps(DeviceTable):
    """The branch's ratio is one of `positions` evenly spaced values, or any if that is 0.

    A changer `at_to` is on the winding at the to end. There 1/ratio is evenly spaced, and the
    branch's impedance changes with 1/ratio². Changers with the same `gang`, other than 0, take the
    same position. A changer that has rows in `TapTables` takes one of those instead.
    """

    TITLE = "tap_control"
    DEFAULTS: ClassVar = {
        "ratio_min": np.nan,
        "ratio_max": np.nan,
        "positions": 0.0,
        "at_to": False,
        "gang": 0.0,
    }

    branch: Indices
    ratio_min: Floats
    ratio_max: Floats
    positions: Floats
    at_to: Flags
    gang: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class TapTables(DeviceTable):
    """The positions of changers whose steps are uneven, or change the impedance.

    Each row gives its branch a ratio, and r, x, g and b in p.u. A branch's rows are adjacent and
    rise in `ratio`. They count only if the branch has a changer in `Taps`, at its from end.
    """

    TITLE = "tap_table"
    DEFAULTS: ClassVar = {"ratio": np.nan, "r": np.nan, "x": np.nan, "g": 0.0, "b": 0.0}
    branch: Indices
    ratio: Floats
    r: Floats
    x: Floats
    g: Floats
    b: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Shunts(DeviceTable):
    """Banks of up to `steps` steps, each drawing `gs` MW and injecting `bs` MVAr at 1 p.u.

    `step` of them are switched on now, and are part of the bus's own `gs` and `bs`.
    """

    TITLE = "shunt_control"
    DEFAULTS: ClassVar = {"gs": 0.0, "bs": 0.0, "steps": 1.0, "step": 0.0}

    bus: Indices
    gs: Floats
    bs: Floats
    steps: Floats
    step: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Inverters(DeviceTable):
    """p² + q² <= mva², and |q| <= p tan(acos pf_min). A value of 0 leaves its limit out."""

    TITLE = "inverter"
    DEFAULTS: ClassVar = {"mva": 0.0, "pf_min": 0.0}

    gen: Indices
    mva: Floats
    pf_min: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class QCurves(DeviceTable):
    """Points of capability curves: at `p` MW, the MVAr lie from `qmin` to `qmax`.

    A generator's rows are adjacent and rise in `p`. Straight lines join them and extend past them.
    Only the stretch between the generator's limits of P counts, and that must be convex.
    """

    TITLE = "q_curve"
    DEFAULTS: ClassVar = {"p": np.nan, "qmin": np.nan, "qmax": np.nan}

    gen: Indices
    p: Floats
    qmin: Floats
    qmax: Floats

    @classmethod
    def through(cls, gen: int, points: ArrayLike) -> "QCurves":
        """One generator's curve, from rows of (p, qmin, qmax)."""
        try:
            p, qmin, qmax = np.array(points, dtype=float).reshape(len(np.atleast_1d(points)), 3).T
        except (TypeError, ValueError):
            raise InputError("a capability curve takes rows of (p, qmin, qmax)") from None
        return cls.at(np.full(len(p), gen), p=p, qmin=qmin, qmax=qmax)

    @np.errstate(all="ignore")
    def sides(self) -> tuple[Indices, Floats, Floats]:
        """Each segment's first row, and the slopes and intercepts of its lower and upper side."""
        first, q = np.flatnonzero(self.gen[1:] == self.gen[:-1]), np.array([self.qmin, self.qmax])
        slope = (q[:, first + 1] - q[:, first]) / np.diff(self.p)[first]
        return first, slope, q[:, first] - slope * self.p[first]

    def reached(self, pmin: Floats, pmax: Floats) -> Flags:
        """By segment, whether it lies between these limits, which are by generator row."""
        first = self.sides()[0]
        start = np.where(np.isin(first - 1, first), self.p[first], -np.inf)
        end = np.where(np.isin(first + 1, first), self.p[first + 1], np.inf)
        low, high = pmin[self.gen[first]], pmax[self.gen[first]]
        return np.asarray((end > low) & ((start < high) | (start <= low)))

    @np.errstate(all="ignore")
    def dents(self) -> Flags:
        """For the lower and the upper side, by row: whether the curve bends inwards there."""
        (first, slope, _), dents = self.sides(), np.zeros((2, len(self)), dtype=bool)
        joined = first[1:] == first[:-1] + 1
        noise = 1e-9 * (1 + np.abs(slope[:, 1:]))
        dents[:, first[1:]] = joined & (np.diff(slope) * [[-1], [1]] > noise)
        return dents

    def convex_range(self, pmin: Floats, pmax: Floats) -> tuple[Floats, Floats]:
        """By generator row, how far these limits can widen before they pass a dent."""
        low, high = np.full(len(pmin), -np.inf), np.full(len(pmin), np.inf)
        is_dent = self.dents().any(axis=0)
        gen, p = self.gen[is_dent], self.p[is_dent]
        np.maximum.at(low, gen, np.where(p <= pmin[gen], p, -np.inf))
        np.minimum.at(high, gen, np.where(p > pmin[gen], p, np.inf))
        return low, np.maximum(high, pmax)


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadShares(DeviceTable):
    """The shares of a bus's load that grow with |V|² (impedance) and with |V| (current)."""

    TITLE = "load_shares"
    DEFAULTS: ClassVar = dict.fromkeys(
        ("p_impedance", "p_current", "q_impedance", "q_current"), 0.0
    )

    bus: Indices
    p_impedance: Floats
    p_current: Floats
    q_impedance: Floats
    q_current: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Switches(DeviceTable):
    """The branches that a reconfiguration may open or close. Without a table, it may any."""

    TITLE = "switch_control"
    DEFAULTS: ClassVar = {}

    branch: Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class Storage(DeviceTable):
    """Batteries, in PowerModels.jl's columns and then `energy_min`. Units are MW, MVAr and MWh.

    A unit draws its charge less its discharge plus `p_loss`, and MVAr from `qmin` to `qmax`, within
    a circle of `thermal_rating`. Its current also loses power in its converter's `r` and `x`, which
    are in p.u. `ps` and `qs` are its present powers, which play no part.
    """

    TITLE = "storage"
    DEFAULTS: ClassVar = {
        **dict.fromkeys(("ps", "qs", "energy", "r", "x", "p_loss", "q_loss", "energy_min"), 0.0),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency", "status"), 1.0),
        **dict.fromkeys(("charge_rating", "discharge_rating", "thermal_rating"), np.inf),
        "energy_rating": np.nan,
        "qmin": 0.0,
        "qmax": 0.0,
    }

    bus: Indices
    ps: Floats
    qs: Floats
    energy: Floats
    energy_rating: Floats
    charge_rating: Floats
    discharge_rating: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    thermal_rating: Floats
    qmin: Floats
    qmax: Floats
    r: Floats
    x: Floats
    p_loss: Floats
    q_loss: Floats
    status: Floats
    energy_min: Floats

    @property
    def has_impedance(self) -> Flags:
        return np.asarray((self.r != 0) | (self.x != 0))

    def power_limits(self, hours: float) -> tuple[Floats, Floats]:
        """The most MW that each unit can charge and discharge for a whole step."""
        room, circle = (
            self.energy_rating - self.energy_min,
            self.thermal_rating + np.abs(self.p_loss),
        )
        charge = np.min([self.charge_rating, circle, room / hours / self.charge_efficiency], axis=0)
        circle = np.where(self.r > 0, np.inf, circle)  # a discharge also feeds the converter's loss
        discharge = np.min(
            [self.discharge_rating, circle, room / hours * self.discharge_efficiency], axis=0
        )
        return charge, discharge

    def reactive_limits(self) -> tuple[Floats, Floats]:
        """They hold for what is drawn from the bus, and for that less the standby loss."""
        low = np.maximum(self.qmin + np.maximum(self.q_loss, 0.0), -self.thermal_rating)
        high = self.qmax + np.where(self.x > 0, 0.0, np.minimum(self.q_loss, 0.0))
        return low, np.minimum(high, self.thermal_rating)


@dataclass(frozen=True, eq=False, kw_only=True)
class Devices:
    taps: Taps = Taps.at()  # noqa: RUF009
    shunts: Shunts = Shunts.at()  # noqa: RUF009
    inverters: Inverters = Inverters.at()  # noqa: RUF009
    q_curves: QCurves = QCurves.at()  # noqa: RUF009
    load_shares: LoadShares = LoadShares.at()  # noqa: RUF009
    switches: Switches = Switches.at()  # noqa: RUF009
    storage: Storage = Storage.at()  # noqa: RUF009
    tap_tables: TapTables = TapTables.at()  # noqa: RUF009

    def tables(self) -> dict[str, DeviceTable]:
        """Those that have rows, by name."""
        return {name: table for name, table in vars(self).items() if len(table)}


NO_DEVICES = Devices()
