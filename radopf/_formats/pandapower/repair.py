"""Writes changed limits into the text of a pandapower file, and leaves all else as it is."""

from collections.abc import Iterable

from radopf._errors import InputError
from radopf._formats.pandapower.stored import StoredNet
from radopf._formats.pandapower.tables import EDITS, Link
from radopf._formats.pandapower.writer import setting_cells
from radopf._network.limits import Limit
from radopf._results.solution import Setting


def repaired_text(
    text: str, link: Link, changes: Iterable[Limit], set_points: bool, switched: Iterable[Setting]
) -> str:
    """With `set_points`, the changes are new voltages of external grids, and not limits."""
    tables = StoredNet(text)
    tables.write(link.net[EDITS])  # the changes are to the limits that were in force
    for change in changes:
        if not (own := link.column_of(change)):
            where = link.describe(change.element, change.row)
            cause = f"pandapower has no column for the change of {change.field} at {where}"
            raise InputError(f"{cause}; save the repair as .m")
        if change.element == "bus":
            _set_voltage(tables, link, change, own[0], set_points)
        elif change.element == "branch":
            _set_rating(tables, link, change)
        else:
            kind, index = link.gens[change.row]
            tables[kind].set(index, own[0], change.value / own[2])
    tables.write(setting_cells(link, (each for each in switched if each.field == "closed")))
    return tables.text()


def _set_rating(tables: StoredNet, link: Link, change: Limit) -> None:
    """Raise each rating that is too low: the branch's, which its ends share, and its switches'."""
    per_percent = link.mva_per_percent[:, change.row]
    size = {"rate_from": per_percent[0], "rate_to": per_percent[1]}.get(
        change.field, min(per_percent)
    )
    cells = [(*link.branches[change.row], "max_loading_percent", size)]
    cells += [
        ("switch", each.label, "in_ka", each.mva / each.ka) for each in link.switches_at(change)
    ]
    for kind, index, column, size in cells:
        if change.value / size > tables[kind].get(index, column):
            tables[kind].set(index, column, float(change.value / size))


def _set_voltage(
    tables: StoredNet, link: Link, change: Limit, column: str, set_point: bool
) -> None:
    """Widen the limit at each bus that is fused into this one, and at their generators."""
    fused = set(link.buses_of[change.row])
    widest = min if change.field == "vmin" else max
    places = [("bus", index) for index in fused]
    for kind, index in link.gens:
        if kind in ("gen", "ext_grid") and tables[kind].get(index, "bus") in fused:
            if kind == "gen":
                places.append((kind, index))
            if set_point or tables[kind].get(index, "vm_pu") == change.limit:
                tables[kind].set(index, "vm_pu", change.value)
    for kind, index in places:
        if (old := tables[kind].get(index, column)) is not None:
            tables[kind].set(index, column, widest(old, change.value))
