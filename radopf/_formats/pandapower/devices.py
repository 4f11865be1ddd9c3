"""The controls, capability curves and voltage-dependent loads of a pandapower network."""

from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.overrides import Overrides
from radopf._formats.pandapower import power_flow
from radopf._formats.pandapower.edits import is_chosen
from radopf._formats.pandapower.power_flow import PowerFlowCase
from radopf._formats.pandapower.ratings import unit_ratings
from radopf._formats.pandapower.tables import (
    SIGNS,
    Element,
    TapList,
    TapScale,
    column,
    dispatchable,
    in_service,
    q_curves,
)
from radopf._formats.pandapower.taps import TapReader
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.devices import (
    NO_DEVICES,
    Devices,
    Inverters,
    LoadShares,
    QCurves,
    Shunts,
    Taps,
)
from radopf._network.validation import listed

# What each kind of control needs, to have any effect.
_NEEDED = {
    "taps": "transformer has a range of taps that works",
    "shunts": "shunt has a max_step",
    "inverters": "controllable unit has an sn_mva",
}
_SHARES = {"p_current": "i_p", "p_impedance": "z_p", "q_current": "i_q", "q_impedance": "z_q"}


class DeviceReader:
    """`ids` are our bus ids by the case's bus. `elements` gets the element of each device's row."""

    def __init__(
        self, net: Any, case: PowerFlowCase, ids: Indices, overrides: Overrides, notes: list[str]
    ) -> None:
        self._net, self._case, self._ids = net, case, ids
        self._overrides, self._notes = overrides, notes
        self._faults: list[str] = []
        self.elements: dict[str, list[Element]] = {}
        self.tap_scales: dict[int, TapScale | TapList] = {}

    def read(self, gens: list[Element], branches: list[Element], fixed: Complexes) -> Devices:
        frees = self._overrides.frees
        tables: dict[str, Any] = {"q_curves": self._curves(gens)}
        tables["load_shares"] = self._load_shares(fixed)
        if frees("taps"):
            ends = self._case.whole["branch"][:, :2].real.astype(np.intp)
            taps = TapReader(self._net, self._overrides, branches, ends, self._notes)
            tables["taps"], tables["tap_tables"] = taps.read()
            self.elements[Taps.TITLE], self.tap_scales = taps.moved, taps.scales
        if frees("shunts"):
            tables["shunts"] = self._shunts()
        if frees("inverters"):
            tables["inverters"] = self._inverters(gens)
        for name, needed in _NEEDED.items():
            if frees(name) and not tables[name]:
                self._notes.append(f"no {needed}, so no {name} are controlled")
        if self._faults:
            raise InputError(self._faults)
        return Devices(**tables) if any(map(len, tables.values())) else NO_DEVICES

    def _refuse(self, kind: str, indices: Any, what: str) -> None:
        self._faults += [
            f"{kind} {index}: {what} would change the answer, and is not modelled"
            for index in indices
        ]

    def _shunts(self) -> Shunts:
        table = self._net.shunt
        chosen = is_chosen(self._net, self._overrides, "shunts", ("shunt",))["shunt"]
        table = table[chosen & in_service(table) & (column(table, "max_step", 0.0) != 0)]
        tabled = column(table, "step_dependency_table", 0.0) > 0
        self._refuse("shunt", table.index[tabled], "a table of steps")
        at = self._case.bus_of[table.bus.to_numpy(int)]
        bus_kv, rated_kv = self._case.whole["bus"][at, 9], column(table, "vn_kv", np.nan)
        scale = np.nan_to_num(bus_kv / rated_kv, nan=1.0) ** 2
        self.elements[Shunts.TITLE] = [("shunt", index) for index in table.index.tolist()]
        return Shunts.at(
            self._ids[at],
            gs=column(table, "p_mw", np.nan) * scale,
            bs=-column(table, "q_mvar", np.nan) * scale,
            steps=column(table, "max_step", np.nan),
            step=column(table, "step", np.nan),
        )

    def _inverters(self, gens: list[Element]) -> Inverters:
        rating = unit_ratings(self._net)
        rows = [row for row, element in enumerate(gens) if element in rating]
        self.elements[Inverters.TITLE] = [gens[row] for row in rows]
        return Inverters.at(rows, mva=[rating[gens[row]] for row in rows])

    def _curves(self, gens: list[Element]) -> QCurves:
        """pandapower's curves are level past their ends, so each end gets one more point."""
        row_of, curves = {element: row for row, element in enumerate(gens)}, []
        owners = self.elements[QCurves.TITLE] = []
        for kind in ("gen", "sgen"):
            for index, given in q_curves(self._net, kind).items():
                if (kind, index) in row_of:
                    points = np.pad(given.T, ((1, 1), (0, 0)), mode="edge")
                    points[[0, -1], 0] += -1, 1
                    curves.append(QCurves.through(row_of[kind, index], points))
                    owners += [(kind, index)] * len(points)
        return NO_DEVICES.q_curves.joined(curves)

    def _load_shares(self, fixed: Complexes) -> LoadShares:
        """As in `runpp`, a bus has one set of shares for all of its fixed power."""
        from pandapower.pypower.idx_bus import CID_P, CID_Q, CZD_P, CZD_Q

        shares = self._case.whole["bus"][:, [CID_P, CZD_P, CID_Q, CZD_Q]].T
        if not self._case.options["voltage_depend_loads"]:
            return NO_DEVICES.load_shares
        load = self._net.load[in_service(self._net.load)]
        own = np.array([column(load, f"const_{name}_percent", 0.0) for name in _SHARES.values()])
        free = dispatchable(self._net, "load")[in_service(self._net.load)]
        what = "a controllable load that depends on the voltage"
        self._refuse("load", load.index[free & own.any(axis=0)], what)
        if own.any():
            self._warn_of_mixed_buses(load, own / 100, shares, fixed)
        at = np.flatnonzero(shares.any(axis=0) & (self._ids >= 0))
        self.elements[LoadShares.TITLE] = [("bus", bus) for bus in self._ids[at].tolist()]
        return LoadShares.at(self._ids[at], **dict(zip(_SHARES, shares[:, at], strict=True)))

    def _warn_of_mixed_buses(
        self, load: Any, own: Floats, shares: Floats, fixed: Complexes
    ) -> None:
        net, bus_of = self._net, self._case.bus_of
        powers = [power_flow.set_point(load, name, False) for name in ("p_mw", "q_mvar")]
        at = bus_of[load.bus.to_numpy(int)]
        weights = np.nan_to_num(own * np.repeat(powers, 2, axis=0))
        true = [np.bincount(at, each, len(fixed)) for each in weights]
        mixed = ~np.isclose(true, shares * np.repeat([fixed.real, fixed.imag], 2, axis=0), atol=0)
        if len(buses := self._ids[mixed.any(axis=0)]):
            self._notes.append(
                "as in pandapower's power flow, the mean voltage dependence of a bus's loads "
                f"applies to all its fixed power: {listed([f'bus {bus}' for bus in buses])}"
            )
        beside = [
            f"{kind} {index}"
            for kind in SIGNS.keys() - {"ext_grid", "gen"}
            for index, bus in net[kind].bus[dispatchable(net, kind)].items()
            if shares[:, bus_of[bus]].any()
        ]
        if beside:
            self._notes.append(
                "these share a bus with a voltage-dependent load. Their output is true here, but "
                f"pandapower's runpp would scale it as a load: {listed(sorted(beside))}"
            )
