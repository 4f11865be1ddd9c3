"""Builds a network one element at a time."""

from collections.abc import Sequence
from operator import index
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Floats
from radopf._network.devices import (
    NO_DEVICES,
    Devices,
    DeviceTable,
    Inverters,
    LoadShares,
    QCurves,
    Shunts,
    Storage,
    Switches,
    Taps,
)
from radopf._network.network import Network, Origin
from radopf._network.tables import Branches, Buses, Costs, Generators, polynomial_costs

_TYPES: dict[str, type] = {
    **dict.fromkeys(("id", "bus", "from_bus", "to_bus"), np.intp),
    **dict.fromkeys(("reference", "in_service", "limits_current"), bool),
    "name": object,
}


class NetworkBuilder:
    """Collects buses, generators and branches. `build` validates them all at once.

    Powers are in MW and MVAr, voltages in p.u. and angles in degrees.
    """

    def __init__(self, name: str = "network", *, base_mva: float = 100.0) -> None:
        self._name, self._base = name, float(base_mva)
        self._buses: list[dict[str, Any]] = []
        self._gens: list[dict[str, Any]] = []
        self._branches: list[dict[str, Any]] = []
        self._costs: list[Sequence[float] | None] = []
        self._points: dict[int, Floats] = {}
        self._base_kv: dict[int, float] = {}
        self._devices: list[DeviceTable] = []

    def add_bus(
        self,
        id: int,
        *,
        pd: float = 0.0,
        qd: float = 0.0,
        vmin: float = 0.9,
        vmax: float = 1.1,
        base_kv: float = 0.0,
        gs: float = 0.0,
        bs: float = 0.0,
        reference: bool = False,
        name: str = "",
    ) -> int:
        """Add a bus with its load, limits and shunt. Returns its id."""
        self._base_kv[_bus_id(id)] = base_kv
        limits = {"vmin": vmin, "vmax": vmax, "base_kv": base_kv, "reference": reference, "va": 0.0}
        self._buses.append(
            {"id": id, "pd": pd, "qd": qd, "gs": gs, "bs": bs, "name": name, **limits}
            | {"pg_fixed": 0.0, "qg_fixed": 0.0}
        )
        return id

    def add_gen(
        self,
        bus: int,
        *,
        pmin: float = 0.0,
        pmax: float = np.inf,
        qmin: float = -np.inf,
        qmax: float = np.inf,
        price: float | None = None,
        quadratic: float | None = None,
        cost_points: Sequence[tuple[float, float]] | None = None,
        name: str = "",
    ) -> int:
        """Add a generator, and return its row.

        Its cost is `price` in $/MWh plus `quadratic` in $/MW²h, or runs through the (MW, $/h)
        `cost_points`. If no generator has a cost, total generation is minimised.
        """
        row, limits = len(self._gens), {"pmin": pmin, "pmax": pmax, "qmin": qmin, "qmax": qmax}
        self._gens.append({"bus": _bus_id(bus), "q_per_p": np.nan, "name": name, **limits})
        self._costs.append(
            None if price is None and quadratic is None else (0, price or 0, quadratic or 0)
        )
        if cost_points is not None:
            self._points[row] = np.array(cost_points, dtype=float).reshape(-1, 2)
        return row

    def add_branch(
        self,
        from_bus: int,
        to_bus: int,
        *,
        r: float,
        x: float,
        b: float = 0.0,
        ratio: float = 1.0,
        shift: float = 0.0,
        rate: float = np.inf,
        angmin: float = -np.inf,
        angmax: float = np.inf,
        name: str = "",
    ) -> int:
        """Add a line or transformer, in p.u. and with `rate` in MVA. Returns its row."""
        self._branches.append(
            {"from_bus": _bus_id(from_bus), "to_bus": _bus_id(to_bus), "name": name}
            | {"r": r, "x": x, "b": b, "g": 0.0, "ratio": ratio, "shift": shift}
            | {"rate_from": rate, "rate_to": rate, "limits_current": False}
            | {"angmin": angmin, "angmax": angmax}
        )
        return len(self._branches) - 1

    def add_line(
        self,
        from_bus: int,
        to_bus: int,
        *,
        r_ohm: float,
        x_ohm: float,
        max_i_ka: float = np.inf,
        name: str = "",
    ) -> int:
        """Add a line in ohms and kA. Its buses must have been added, with one `base_kv`."""
        kv = self._base_kv.get(from_bus, 0.0)
        if not 0 < kv == self._base_kv.get(to_bus):
            raise InputError(
                f"line {from_bus}-{to_bus}: both buses need the same base_kv", self._name
            )
        ohms, rate = kv**2 / self._base, np.sqrt(3) * kv * max_i_ka
        row = self.add_branch(
            from_bus, to_bus, r=r_ohm / ohms, x=x_ohm / ohms, rate=rate, name=name
        )
        self._branches[row]["limits_current"] = True
        return row

    def add_tap(
        self, branch: int, *, ratio_min: float, ratio_max: float, positions: int = 0
    ) -> None:
        """Let a branch's ratio take so many evenly spaced values, or any if `positions` is 0."""
        self._devices.append(
            Taps.at(_row(branch), ratio_min=ratio_min, ratio_max=ratio_max, positions=positions)
        )

    def add_shunt(self, bus: int, *, bs: float = 0.0, gs: float = 0.0, steps: int = 1) -> None:
        """Add a bank of up to `steps` steps, each of `bs` MVAr injected and `gs` MW drawn."""
        self._devices.append(Shunts.at(_bus_id(bus), gs=gs, bs=bs, steps=steps))

    def add_inverter(self, gen: int, *, mva: float = 0.0, pf_min: float = 0.0) -> None:
        """Limit a generator's apparent power and its power factor. 0 leaves either free."""
        self._devices.append(Inverters.at(_row(gen), mva=mva, pf_min=pf_min))

    def add_q_curve(self, gen: int, points: Sequence[tuple[float, float, float]]) -> None:
        """Give a generator a convex capability curve through these (p, qmin, qmax)."""
        self._devices.append(QCurves.through(_row(gen), points))

    def add_load_shares(self, bus: int, **shares: float) -> None:
        """Let a bus's load depend on its voltage, with the shares of `Network.with_load_shares`."""
        self._devices.append(LoadShares.at(_bus_id(bus), **shares))

    def add_storage(self, bus: int, *, energy_rating: float, **fields: float) -> None:
        """Add a battery of so many MWh for `schedule`. docs/storage.md has the other fields."""
        self._devices.append(Storage.at(_bus_id(bus), energy_rating=energy_rating, **fields))

    def add_switch(self, branch: int, *, closed: bool = True) -> None:
        """Let `reconfigure` open or close a branch, which is `closed` now or not."""
        if not 0 <= _row(branch) < len(self._branches):
            raise InputError(f"there is no branch row {branch} to switch", self._name)
        self._branches[branch]["in_service"] = closed
        self._devices.append(Switches.at(branch))

    def build(self) -> Network:
        """The network. Raises `InputError` with every fault."""
        return Network(
            name=self._name,
            base_mva=self._base,
            bus=Buses(**self._columns("bus", Buses, self._buses)),
            gen=Generators(**self._columns("gen", Generators, self._gens)),
            branch=Branches(**self._columns("branch", Branches, self._branches)),
            p_cost=self._cost_table(),
            devices=self._device_tables(),
            _origin=Origin(self._name),
        )

    def _device_tables(self) -> Devices:
        tables = {
            name: empty.joined([each for each in self._devices if type(each) is type(empty)])
            for name, empty in vars(NO_DEVICES).items()
        }
        return Devices(**tables) if self._devices else NO_DEVICES

    def _cost_table(self) -> Costs | None:
        if not self._points and not any(self._costs):
            return None
        return polynomial_costs([cost or (0, 0, 0) for cost in self._costs], self._points)

    def _columns(self, table: str, kind: Any, rows: list[dict[str, Any]]) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for field in kind.__dataclass_fields__:
            try:
                values = [row.get(field, True) for row in rows]  # only in_service can be absent
                columns[field] = np.array(values, dtype=_TYPES.get(field, float)).reshape(len(rows))
            except (TypeError, ValueError) as error:
                raise InputError(f"{table}, {field}: {error}", self._name) from None
        return columns


def _bus_id(given: int, what: str = "a bus id") -> int:
    try:
        return index(given)
    except TypeError:
        raise InputError(f"{what} must be a whole number, not {given!r}") from None


def _row(given: int) -> int:
    return _bus_id(given, "a row")
