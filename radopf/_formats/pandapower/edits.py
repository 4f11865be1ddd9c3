"""A user's overrides as changes to a pandapower network's cells, made before it is read."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.overrides import Overrides
from radopf._formats.pandapower.power_flow import set_point, without_results
from radopf._formats.pandapower.tables import (
    EDITS,
    Cells,
    Element,
    column,
    dispatchable,
    in_service,
    names_of,
)


def overridden(net: Any, overrides: Overrides) -> Any:
    """A copy with the overrides in its tables. It lists those cells under `EDITS`."""
    work = without_results(net)
    work[EDITS] = [*_limits(net, overrides), *_curtailable(net, overrides)]
    if overrides.without_generation:
        work[EDITS] += _generation_off(net)
    write_cells(work, work[EDITS])
    return work


def write_cells(net: Any, changes: Iterable[Cells]) -> None:
    """A column keeps its type if that can hold the new values."""
    for kind, indices, name, values in (each for each in changes if each.indices):
        table, is_flag = net[kind], all(isinstance(value, bool) for value in values)
        if name not in table:
            table[name] = False if is_flag else np.nan
        elif is_flag and table[name].dtype != bool:
            table[name] = column(table, name, 0.0) > 0
        elif not is_flag and table[name].dtype.kind != "f":
            is_whole = table[name].dtype.kind in "iu" and all(value % 1 == 0 for value in values)
            table[name] = table[name] if is_whole else column(table, name, np.nan)
        table.loc[indices, name] = np.array(values).astype(
            getattr(table[name].dtype, "type", float)
        )


def cells(kind: str, indices: Any, name: str, values: Any) -> Cells:
    """One value, or one for each element, for these elements' column `name`."""
    return Cells(kind, list(indices), name, np.broadcast_to(values, len(indices)).tolist())


def _limits(net: Any, overrides: Overrides) -> Iterator[Cells]:
    held = [
        net[kind].bus[in_service(net[kind]) & (column(net[kind], "controllable", default) == 0)]
        for kind, default in (("ext_grid", 0.0), ("gen", 1.0))
    ]
    buses = net.bus.index.difference(np.concatenate(held))  # a set point is no limit, and stays
    for limit, value in overrides.limits.items():
        if limit == "max_loading":
            for kind in ("line", "trafo", "trafo3w"):
                yield cells(kind, net[kind].index, "max_loading_percent", value)
            continue
        yield cells("bus", buses, name := f"{limit[1:]}_vm_pu", value)
        if name in net.gen:
            yield cells("gen", net.gen.index[net.gen[name].notna()], name, value)


def _generation_off(net: Any) -> Iterator[Cells]:
    """Everything that can feed power in goes out of service, except the slacks."""
    for kind in ("sgen", "asymmetric_sgen", "gen", "storage"):
        yield cells(
            kind, net[kind].index[column(net[kind], "slack", 0.0) == 0], "in_service", False
        )


def _curtailable(net: Any, overrides: Overrides) -> Iterator[Cells]:
    """Fixed sgens may give anything up to their present power.

    Their reactive power stays, unless inverters are freed and they have a rating.
    """
    if not overrides.frees("pv"):
        return
    options, table = net.get("user_pf_options") or {}, net.sgen
    p, q = (
        set_point(table, name, bool(options.get(f"enforce_{name[0]}_lims")))
        for name in ("p_mw", "q_mvar")
    )
    named = in_service(table) & is_chosen(net, overrides, "pv", ("sgen",))["sgen"]
    least, is_free = column(table, "min_p_mw", 0.0), dispatchable(net, "sgen")
    is_pinned = is_free & (least > 0) & (least == column(table, "max_p_mw", np.inf))
    yield cells("sgen", table.index[named & is_pinned], "min_p_mw", 0.0)
    chosen = named & ~is_free & (p >= 0)
    mva = column(table, "sn_mva", 0.0) * overrides.frees("inverters")
    limits = {"min_p_mw": 0 * p, "max_p_mw": p}
    limits |= {"min_q_mvar": np.where(mva > 0, -mva, q), "max_q_mvar": np.where(mva > 0, mva, q)}
    yield cells("sgen", table.index[chosen], "controllable", True)
    for name, values in limits.items():
        yield cells("sgen", table.index[chosen], name, values[chosen])


def is_chosen(
    net: Any, overrides: Overrides, control: str, kinds: tuple[str, ...]
) -> dict[str, Any]:
    """By kind and row of its table, whether that control frees the element."""
    named = {each for group in named_groups(net, overrides, control, kinds) for each in group}
    return {
        kind: np.array([(kind, index) in named for index in net[kind].index], dtype=bool)
        | overrides.frees_all(control)
        for kind in kinds
    }


def named_groups(
    net: Any, overrides: Overrides, control: str, kinds: tuple[str, ...]
) -> list[list[Element]]:
    """The elements that the control names, as "3", "trafo3w 3" or by their own names."""
    return [
        [element for name in group for element in _named(net, name, control, kinds)]
        for group in overrides.groups(control)
    ]


def _named(net: Any, name: str, control: str, kinds: tuple[str, ...]) -> list[Element]:
    if match := re.fullmatch(rf"(?:({'|'.join(kinds)})\s+)?(\d{{1,15}})", name, re.IGNORECASE):
        kind = (match[1] or next((each for each in kinds if len(net[each])), kinds[0])).lower()
        if int(match[2]) in net[kind].index:
            return [(kind, int(match[2]))]
    found = [
        (kind, int(index))
        for kind in kinds
        for index, own in zip(net[kind].index, names_of(net[kind]), strict=True)
        if own.casefold() == name.casefold()
    ]
    if not found:
        raise InputError(f"control '{control}:{name[:40]}': no {kinds[0]} has that index or name")
    return found
