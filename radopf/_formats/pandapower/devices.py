"""The controls, capability curves and voltage-dependent loads of a pandapower network."""

from collections.abc import Collection
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.pandapower import power_flow
from radopf._formats.pandapower.power_flow import PowerFlowCase
from radopf._formats.pandapower.ratings import unit_ratings
from radopf._formats.pandapower.tables import (
    SIGNS,
    Element,
    TapScale,
    column,
    dispatchable,
    in_service,
    q_curves,
)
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

_TRANSFORMERS = ("trafo", "trafo3w")
_SHARES = {"p_current": "i_p", "p_impedance": "z_p", "q_current": "i_q", "q_impedance": "z_q"}

# pandapower's branch data at another tap position must fit our model to this share.
_AGREEMENT = 1e-9


class DeviceReader:
    """`ids` are our bus ids by the case's bus. `elements` gets the element of each device's row."""

    def __init__(self, net: Any, case: PowerFlowCase, ids: Indices, notes: list[str]) -> None:
        self._net, self._case, self._ids, self._notes = net, case, ids, notes
        self._faults: list[str] = []
        self.elements: dict[str, list[Element]] = {}
        self.tap_scales: dict[int, TapScale] = {}

    def read(
        self,
        control: Collection[str],
        gens: list[Element],
        branches: list[Element],
        fixed: Complexes,
        source: str,
    ) -> Devices:
        tables: dict[str, Any] = {"q_curves": self._curves(gens)}
        tables["load_shares"] = self._load_shares(fixed)
        for name, reader, wanted in (
            ("taps", lambda: self._taps(branches), "transformer has a range of taps that works"),
            ("shunts", self._shunts, "shunt has a max_step"),
            ("inverters", lambda: self._inverters(gens), "controllable unit has an sn_mva"),
        ):
            if name in control:
                tables[name] = reader()
                self._notes += [f"no {wanted}, so no {name} are controlled"] * (not tables[name])
        if self._faults:
            raise InputError(self._faults, source)
        return Devices(**tables) if any(map(len, tables.values())) else NO_DEVICES

    def _refuse(self, kind: str, indices: Any, what: str) -> None:
        self._faults += [
            f"{kind} {index}: {what} would change the answer, and is not modelled"
            for index in indices
        ]

    def _taps(self, branches: list[Element]) -> Taps:
        """What a position does is read off pandapower's own model, at three positions."""
        ranges = {kind: self._tap_ranges(kind) for kind in _TRANSFORMERS}
        trials = np.array([self._branches_at(ranges, trial) for trial in range(3)])
        ratio, changes = trials[:, 0].real, (trials != trials[0]).any(axis=(0, 1))
        taps, moved = list[Taps](), self.elements.setdefault(Taps.TITLE, [])
        for row in np.flatnonzero(changes).tolist():
            kind, index = branches[row]
            positions = ranges[kind][index]
            at_to = next(
                (end for end in (False, True) if _fits(trials[..., row], positions, end)), None
            )
            if at_to is None or (kind, index) in moved:
                self._refuse(kind, [index], "a tap that shifts the phase or has uneven steps")
                continue
            ends, count = np.sort(ratio[[0, 2], row]), positions[2] - positions[0] + 1
            taps.append(
                Taps.at(row, ratio_min=ends[0], ratio_max=ends[1], positions=count, at_to=at_to)
            )
            self.tap_scales[row] = TapScale(positions[[0, 2]], ratio[[0, 2], row], at_to)
            moved.append((kind, index))
        idle = {(kind, index) for kind in ranges for index in ranges[kind]} - set(moved)
        if idle:
            self._notes.append(
                "in pandapower's model these taps do nothing, and so they stay (set their "
                "tap_changer_type to 'Ratio'): "
                f"{listed([f'{kind} {index}' for kind, index in sorted(idle)])}"
            )
        if off_load := [each for each in moved if not self._is_on_load(*each)]:
            self._notes.append(
                "these taps may move although their oltc is False, so they can be set only off "
                f"load: {listed([f'{kind} {index}' for kind, index in off_load])}"
            )
        return NO_DEVICES.taps.joined(taps)

    def _is_on_load(self, kind: str, index: int) -> bool:
        """Whether its changer works on load. That is assumed where the table does not say."""
        table = self._net[kind]
        return bool(column(table, "oltc", 1.0)[table.index.get_loc(index)])

    def _tap_ranges(self, kind: str) -> dict[int, Floats]:
        """By index, the lowest position, the next one and the highest."""
        table = self._net[kind][in_service(self._net[kind])]
        low, high = (column(table, name, np.nan) for name in ("tap_min", "tap_max"))
        is_unset = (low < high) & np.isnan(column(table, "tap_pos", np.nan))
        if is_unset.any():
            which = listed([f"{kind} {index}" for index in table.index[is_unset]])
            self._notes.append(f"these have no tap_pos, and so their taps stay: {which}")
        high[is_unset] = low[is_unset]
        second = column(table, "tap2_min", np.nan) < column(table, "tap2_max", np.nan)
        tabled = (low < high) & (column(table, "tap_dependency_table", 0.0) > 0)
        tabled |= (low < high) & (column(table, "tap_dependent_impedance", 0.0) > 0)
        # There it is the inverse of the turns that moves in even steps.
        at_star = (low < high) & (column(table, "tap_at_star_point", 0.0) > 0)
        broken = (low > high) | ((low < high) & ((high - low) % 1 != 0))
        self._refuse(kind, table.index[second], "moving a second tap changer (tap2)")
        self._refuse(kind, table.index[tabled], "a tap with a table of characteristics")
        self._refuse(kind, table.index[at_star], "moving a tap at the star point")
        self._faults += [
            f"{kind} {index}, tap_max: it is not a whole number of steps above tap_min"
            for index in table.index[broken]
        ]
        free = (low < high) & ~tabled & ~at_star & ~broken
        return dict(zip(table.index[free], np.array([low, low + 1, high]).T[free], strict=True))

    def _branches_at(self, ranges: dict[str, dict[int, Floats]], trial: int) -> Complexes:
        """The ratio, impedance, charging and shift of every branch, at those positions."""
        from pandapower.pypower.idx_brch import BR_B, BR_G, BR_R, BR_X, SHIFT, TAP

        work = power_flow.without_results(self._net)
        for kind, own in ranges.items():
            if own:
                work[kind]["tap_pos"] = column(work[kind], "tap_pos", np.nan)
                work[kind].loc[list(own), "tap_pos"] = [each[trial] for each in own.values()]
        at = power_flow.power_flow_case(work).whole["branch"].real.T
        return np.array([at[TAP], at[BR_R] + 1j * at[BR_X], at[BR_G] + 1j * at[BR_B], at[SHIFT]])

    def _shunts(self) -> Shunts:
        table = self._net.shunt
        table = table[in_service(table) & (column(table, "max_step", 0.0) != 0)]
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


def _fits(trials: Complexes, positions: Floats, at_to: bool) -> bool:
    """Whether a branch's data, by trial, are those of an evenly stepped changer at that end."""
    ratio, z, charging, shift = trials.T
    turns = ratio[0] / ratio if at_to else ratio
    winding, share = turns**2 if at_to else 1.0, 1 / (positions[2] - positions[0])
    return all(
        np.allclose(actual, expected, rtol=_AGREEMENT, atol=floor)
        for actual, expected, floor in (
            (turns[1], turns[0] + share * (turns[2] - turns[0]), 0.0),
            (z, z[0] * winding, 0.0),
            (charging, charging[0] / winding, 0.0),
            (shift, shift[0], _AGREEMENT),
        )
    )
