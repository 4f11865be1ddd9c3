"""Elements and limits under the names, and in the units, of the user's own file."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

from radopf._errors import InputError
from radopf._network.limits import Limit, label_of
from radopf._network.network import Network, origin_of
from radopf._results.solution import Diagnosis, Setting, Solution

_FIELDS = {
    "p_balance": "P balance",
    "q_balance": "Q balance",
    "current_balance": "current balance",
    "half_voltage": "half its rated voltage",
    "overvoltage": "four times its rated voltage",
    "q_per_p": "power factor",
    "mva": "MVA rating",
    "pf_absorbing": "power factor (absorbing)",
    "pf_injecting": "power factor (injecting)",
    "curve_lower": "Q curve (lower)",
    "curve_upper": "Q curve (upper)",
    "ratio": "tap ratio",
    "gang": "ganged position",
    "gs": "switched MW",
    "bs": "switched MVAr",
    "rate": "rating",
    "rate_from": "rating (from)",
    "rate_to": "rating (to)",
}
_PLURALS = {"bus": "buses", "gen": "generators", "branch": "branches", "storage": "batteries"}
_PLURALS["node"] = "phases"

AnyLimit = TypeVar("AnyLimit", bound=Limit)


class Named(NamedTuple):
    """A limit to show. One of its `unit` is `size` of the limit's own, which may be negative."""

    where: str
    field: str
    unit: str
    size: float = 1.0


def with_name(label: object, name: str) -> str:
    """A label with the user's own name after it, if there is one, as in "6 'Quarry'"."""
    return f"{label} '{name[:40]}'" if name else str(label)


class Naming:
    """Without a network, as for a result loaded from JSON, names are MATPOWER's."""

    def __init__(self, network: Network | None) -> None:
        self._network = network
        self._link = origin_of(network).pandapower if network else None

    def element(self, table: str, row: int, buses: tuple[int, ...]) -> str:
        has_names = self._network is not None and table != "storage"
        name = getattr(self._network, table).name[row] if has_names else ""
        plain = self._link.describe(table, row) if self._link else label_of(table, row, buses)
        return with_name(plain, name)

    def bus(self, bus_id: int) -> str:
        """Such as "6 'Quarry'", or just the id of a bus without a name."""
        return with_name(bus_id, self._bus_names.get(bus_id, ""))

    @cached_property
    def _bus_names(self) -> dict[int, str]:
        if self._network is None:
            return {}
        return dict(zip(self._network.bus.id.tolist(), self._network.bus.name, strict=True))

    def limit(self, limit: Limit) -> Named:
        where = limit.name or self.element(limit.element, limit.row, limit.buses)
        if self._link and limit.element != "storage" and (own := self._link.column_of(limit)):
            return Named(where, *own)
        return Named(where, _FIELDS.get(limit.field, limit.field.capitalize()), limit.unit)

    def storage(self, row: int) -> str:
        return str(self._link.describe("storage", row)) if self._link else f"storage {row + 1}"

    def moves(self, setting: Setting) -> list[tuple[str, str, float, float]]:
        """For each value that it sets: where that is, its name, and its values before and after.

        A transformer with a second tap changer has two.
        """
        if self._link is not None and (cells := self._link.cells_of(setting)):
            (kind, index), moves = cells
            is_switch = setting.field == "closed"
            where = self._link.switch_place(setting) if is_switch else f"{kind} {index}"
            return [(where, name, before, after) for name, before, after in moves]
        if setting.name:
            where = setting.name
        elif setting.element in ("switch", "line"):
            where = "{} {} ({}-{})".format(setting.element, setting.row, *setting.buses)
        elif setting.field == "closed":
            where = self.element(setting.element, setting.row, setting.buses)
            if all(map(self._bus_names.get, setting.buses)):  # an operator knows places by name
                where += " from {} to {}".format(*map(self.bus, setting.buses))
        else:
            where = label_of(setting.element, setting.row, setting.buses)
        return [(where, setting.field, setting.before, setting.after)]

    def distinct(self, limits: Sequence[AnyLimit]) -> list[AnyLimit]:
        """pandapower has one limit for both ends of a branch. The worse end speaks for it."""
        if self._link is None:
            return list(limits)
        worst: dict[tuple[str, str], tuple[float, AnyLimit]] = {}
        for limit in limits:
            where, field, _, size = self.limit(limit)
            level = getattr(limit, "price", None) or limit.value / size
            if level > worst.get((where, field), (-math.inf,))[0]:
                worst[where, field] = level, limit
        return [limit for _, limit in worst.values()]

    def switching(self, move: Setting) -> str:
        """Such as "open branch 4 (4-5)"."""
        return f"{'close' if move.after else 'open'} {self.moves(move)[0][0]}"

    def stated(self, limit: Limit) -> str:
        """Such as "bus 18, Vmax 1.05 p.u."."""
        where, field, unit, size = self.limit(limit)
        return f"{where}, {field} {limit.limit / size:z.6g} {unit}"

    def change(self, limit: Limit) -> str:
        """Such as "trafo 0, max_loading_percent 50 to 65.6"."""
        where, field, unit, size = self.limit(limit)
        unit = "" if self._link else f" {unit}"
        return f"{where}, {field} {limit.limit / size:z.6g} to {limit.value / size:z.6g}{unit}"

    def reasons(self, diagnosis: Diagnosis) -> list[str]:
        """A sentence for each kind of limit that must change, worst first."""
        groups: dict[tuple[str, str], list[Limit]] = {}
        for change in self.distinct(diagnosis.changes):
            groups.setdefault((change.element, self.limit(change).field), []).append(change)
        return [self._reason(*group) for group in groups.values()]

    def _reason(self, worst: Limit, *others: Limit) -> str:
        if not others:
            return self.change(worst)
        where, field, unit, size = self.limit(worst)
        how = "are below" if (worst.value - worst.limit) / size < 0 else "are above"
        count = f"{1 + len(others)} {_PLURALS[worst.element]}"
        if worst.field in ("pd", "qd"):
            return f"{count} must shed {unit} of load, the most at {where}"
        return f"{count} {how} {field}, worst {where} at {worst.value / size:z.4g} {unit}"


class CircuitNaming(Naming):
    """A circuit's result has every name in its own tables."""

    def __init__(self, result: Solution) -> None:
        super().__init__(None)
        self._result = result

    def element(self, table: str, row: int, buses: tuple[int, ...]) -> str:
        own = getattr(self._result, table)
        kind = f"{own.kind[row]}." if table in ("gen", "branch") else f"{table} "
        return f"{kind}{own.name[row][:60]}"

    def distinct(self, limits: Sequence[AnyLimit]) -> list[AnyLimit]:
        """A line has one rating for all its conductors. The first of them speaks for it."""
        first: dict[tuple[str, int, str], AnyLimit] = {}
        for limit in limits:
            first.setdefault((limit.element, limit.row, limit.field), limit)
        return list(first.values())


def naming_of(result: Solution) -> Naming:
    return Naming(result.network) if result.node is None else CircuitNaming(result)


class ListedBus(NamedTuple):
    """A bus as the user's file has it, and its `row` in the network."""

    id: int
    name: str
    row: int


def listed_buses(network: Network) -> list[ListedBus]:
    """pandapower's fused buses each count, and the ends of its open lines do not."""
    if (link := origin_of(network).pandapower) is None:
        columns = network.bus.id.tolist(), network.bus.name.tolist(), range(len(network.bus))
    else:
        own = link.parts.kind == "bus"
        columns = tuple(
            each[own].tolist() for each in (link.parts.label, link.parts.name, link.parts.row)
        )
    return list(map(ListedBus, *columns))


def named_buses(
    buses: Sequence[ListedBus], key: object, source: str, by_id: bool = True
) -> list[ListedBus]:
    """The bus with this id or, failing that, those with this name."""
    text = str(key).strip().casefold()
    found = [each for each in buses if by_id and str(each.id) == text.removeprefix("bus ")]
    if not (found := found or [each for each in buses if text and each.name.casefold() == text]):
        raise InputError(f"there is no bus {str(key)[:40]}", source)
    return found
