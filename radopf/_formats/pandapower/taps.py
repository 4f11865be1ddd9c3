"""The tap changers of a pandapower network that may move.

What a position does is read off pandapower's own model of the branch. Three positions show whether
a changer is evenly stepped. Any other is read at every position, into a table.
"""

from itertools import product
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.overrides import Overrides
from radopf._formats.pandapower import power_flow
from radopf._formats.pandapower.edits import is_chosen, named_groups
from radopf._formats.pandapower.tables import Element, TapList, TapScale, column, in_service
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.device_faults import MAX_STEPS
from radopf._network.devices import NO_DEVICES, Taps, TapTables
from radopf._network.validation import listed

_TRANSFORMERS = ("trafo", "trafo3w")
# These columns mark a changer whose steps may look even at three positions, and not be so.
_UNEVEN = ("tap_dependency_table", "tap_dependent_impedance", "tap_at_star_point")
# The most positions of a table, or pairs of positions of two changers. Each takes one conversion.
MAX_ENTRIES = 700
# pandapower's branch data at another tap position must fit our model to this share.
_AGREEMENT = 1e-9
# A result names a position by its ratio, so equal ratios are set this share apart.
_APART = 1e-13

Ranges = dict[str, Floats]  # by column, such as "tap_pos": the positions that it may take


class TapReader:
    """`branches` has each branch row's element, and `ends` its buses. Call `read` once.

    `moved` then has the element of each row of the taps, and `scales` what its ratios mean.
    """

    def __init__(
        self,
        net: Any,
        overrides: Overrides,
        branches: list[Element],
        ends: Indices,
        notes: list[str],
    ) -> None:
        self._net, self._overrides, self._notes = net, overrides, notes
        self._branches, self._ends = branches, ends
        self._faults: list[str] = []
        self._taps: list[Taps] = []
        self._tables: list[TapTables] = []
        self.moved: list[Element] = []
        self.scales: dict[int, TapScale | TapList] = {}

    def read(self) -> tuple[Taps, TapTables]:
        ranges = self._ranges()
        uneven = self._add_even({k: own for k, own in ranges.items() if self._may_be_even(k, own)})
        self._add_tables(
            {k: own for k, own in ranges.items() if k in uneven or not self._may_be_even(k, own)}
        )
        if self._faults:
            raise InputError(self._faults)
        self._note(
            "in pandapower's model these taps do nothing, and so they stay (set their "
            "tap_changer_type to 'Ratio')",
            sorted(ranges.keys() - set(self.moved)),
        )
        self._note(
            "these taps may move although their oltc is False, so they can be set only off load",
            [each for each in self.moved if not self._cell(each, "oltc", 1.0)],
        )
        taps = NO_DEVICES.taps.joined(self._taps)
        taps = taps.updated(taps.branch, {"gang": self._gangs(taps.branch)})
        self._check_gangs(taps)
        return taps, NO_DEVICES.tap_tables.joined(self._tables)

    def _note(self, text: str, elements: list[Element]) -> None:
        if elements:
            self._notes.append(f"{text}: {listed([f'{kind} {index}' for kind, index in elements])}")

    def _cell(self, element: Element, name: str, default: float) -> float:
        table = self._net[element[0]]
        return float(column(table, name, default)[table.index.get_loc(element[1])])

    def _ranges(self) -> dict[Element, Ranges]:
        """Those of the chosen transformers in service. A changer without a position stays."""
        chosen = is_chosen(self._net, self._overrides, "taps", _TRANSFORMERS)
        ranges, unset = dict[Element, Ranges](), list[Element]()
        for kind, tap in product(_TRANSFORMERS, ("tap", "tap2")):
            table = self._net[kind][chosen[kind] & in_service(self._net[kind])]
            cells = (column(table, f"{tap}_{name}", np.nan) for name in ("min", "max", "pos"))
            for index, low, high, now in zip(table.index.tolist(), *cells, strict=True):
                if low > high or (low < high and (high - low) % 1 != 0):
                    cause = f"it is not a whole number of steps above {tap}_min"
                    self._faults.append(f"{kind} {index}, {tap}_max: {cause}")
                elif high - low > MAX_STEPS:
                    self._faults.append(
                        f"{kind} {index}: it passes the limit of {MAX_STEPS:,} taps"
                    )
                elif low < high and np.isnan(now):
                    unset.append((kind, index))
                elif low < high:
                    ranges.setdefault((kind, index), {})[f"{tap}_pos"] = np.arange(low, high + 0.5)
        self._note("these have no tap_pos, and so their taps stay", unset)
        return ranges

    def _may_be_even(self, element: Element, ranges: Ranges) -> bool:
        is_marked = any(self._cell(element, name, 0.0) for name in _UNEVEN)
        return list(ranges) == ["tap_pos"] and not is_marked

    def _trials(self, positions: dict[Element, tuple[list[str], Floats]]) -> Complexes:
        """By trial, the ratio, impedance, charging and shift of every branch.

        Each element has its columns, and their values by trial. The last values may repeat.
        """
        from pandapower.pypower.idx_brch import BR_B, BR_G, BR_R, BR_X, SHIFT, TAP

        work, trials = power_flow.without_results(self._net), []
        for kind, name in {
            (kind, name) for (kind, _), (own, _) in positions.items() for name in own
        }:
            work[kind][name] = column(work[kind], name, np.nan)
        for trial in range(max(len(values) for _, values in positions.values())):
            for (kind, index), (names, values) in positions.items():
                for name, value in zip(names, values[min(trial, len(values) - 1)], strict=True):
                    work[kind].at[index, name] = value
            at = power_flow.power_flow_case(work).whole["branch"].real.T
            trials.append([at[TAP], at[BR_R] + 1j * at[BR_X], at[BR_G] + 1j * at[BR_B], at[SHIFT]])
        return np.array(trials)

    def _changing_rows(self, trials: Complexes) -> dict[Element, list[int]]:
        rows: dict[Element, list[int]] = {}
        for row in np.flatnonzero((trials != trials[0]).any(axis=(0, 1))).tolist():
            rows.setdefault(self._branches[row], []).append(row)
        return rows

    def _add_even(self, ranges: dict[Element, Ranges]) -> set[Element]:
        """Add those that are evenly stepped, and return the others."""
        tried = {each: own["tap_pos"][[0, 1, -1]] for each, own in ranges.items()}
        if not tried:
            return set()
        trials = self._trials({each: (["tap_pos"], own[:, None]) for each, own in tried.items()})
        uneven = set()
        for element, (row, *more) in self._changing_rows(trials).items():
            positions, ratios = tried[element], trials[[0, 2], 0, row].real
            ends = [
                at_to for at_to in (False, True) if _is_even(trials[..., row], positions, at_to)
            ]
            if more or not ends:
                uneven.add(element)
                continue
            count = len(ranges[element]["tap_pos"])
            self._add(element, row, ratios, positions=count, at_to=ends[0])
            self.scales[row] = TapScale(positions[[0, 2]], ratios, ends[0])
        return uneven

    def _add_tables(self, ranges: dict[Element, Ranges]) -> None:
        positions = {}
        for element, own in ranges.items():
            if np.prod([len(each) for each in own.values()]) > MAX_ENTRIES:
                self._refuse(
                    element, f"a tap with over {MAX_ENTRIES} uneven positions or pairs of them"
                )
            else:
                positions[element] = list(own), np.array(list(product(*own.values())))
        if not positions:
            return
        trials = self._trials(positions)
        for element, (row, *more) in self._changing_rows(trials).items():
            names, values = positions[element]
            ratio, z, charging, shift = trials[: len(values), :, row].T
            if more:
                self._refuse(element, "a tap that changes several windings")
            elif not np.allclose(shift, shift[0], rtol=0, atol=_AGREEMENT):
                self._refuse(element, "a tap that shifts the phase")
            else:
                order = np.argsort(ratio.real, kind="stable")
                ratios, z, charging = _distinct(ratio.real[order]), z[order], charging[order]
                columns = {"r": z.real, "x": z.imag, "g": charging.real, "b": charging.imag}
                self._tables.append(TapTables.at([row] * len(z), ratio=ratios, **columns))
                self._add(element, row, ratios)
                present = np.array([self._cell(element, name, np.nan) for name in names])
                self.scales[row] = TapList(names, values[order], ratios, present)

    def _add(self, element: Element, row: int, ratios: Floats, **fields: float) -> None:
        self._taps.append(Taps.at(row, ratio_min=ratios.min(), ratio_max=ratios.max(), **fields))
        self.moved.append(element)

    def _refuse(self, element: Element, what: str) -> None:
        self._faults.append(
            f"{element[0]} {element[1]}: {what} would change the answer, and is not modelled. "
            "Name the taps that may move, as in --control taps:0"
        )

    def _check_gangs(self, taps: Taps) -> None:
        """A gang shares its rank by turns, so that must be the same position in each member."""
        first: dict[float, list[list[float]]] = {}
        for (kind, index), row, gang in zip(self.moved, taps.branch, taps.gang, strict=True):
            if gang and first.setdefault(gang, own := self.scales[row].by_rank()) != own:
                cause = "its positions differ from its gang's, in their range or their direction"
                raise InputError(f"{kind} {index}: {cause}")

    def _gangs(self, rows: Indices) -> Floats:
        """By changer, its gang: of those named together or, if asked for, those in parallel."""
        gang = np.arange(1.0, len(rows) + 1)
        groups = [
            [k for k, element in enumerate(self.moved) if element in named]
            for named in named_groups(self._net, self._overrides, "taps", _TRANSFORMERS)
        ]
        if self._overrides.frees("ganged"):
            between: dict[tuple[int, ...], list[int]] = {}
            for k, ends in enumerate(self._ends[rows].tolist()):
                between.setdefault(tuple(ends), []).append(k)
            groups += between.values()
        for group in filter(None, groups):
            gang[np.isin(gang, gang[group])] = gang[group[0]]
        return np.where(np.bincount(gang.astype(np.intp))[gang.astype(np.intp)] > 1, gang, 0.0)


def _distinct(ratios: Floats) -> Floats:
    """These rising ratios, with equal ones set just apart."""
    for k in range(1, len(ratios)):
        ratios[k] = max(ratios[k], ratios[k - 1] * (1 + _APART))
    return ratios


def _is_even(trials: Complexes, positions: Floats, at_to: bool) -> bool:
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
