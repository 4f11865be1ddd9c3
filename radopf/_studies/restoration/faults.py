"""The branches that faults are on, under the names that their users give them."""

import numpy as np

from radopf._errors import InputError
from radopf._network.network import origin_of
from radopf._network.switchgear import Switchgear
from radopf._results.naming import Naming, listed_buses

Fault = int | str


def fault_name(gear: Switchgear, row: int) -> str:
    branch = gear.closed.branch
    return Naming(gear.closed).element("branch", row, (branch.from_bus[row], branch.to_bus[row]))


def faulted_rows(gear: Switchgear, fault: Fault) -> list[int]:
    """The rows of `gear.closed` that this names. A three-winding transformer has several.

    A number is a row from 1 or, in pandapower, a line's index. Text may also be a name, an element
    such as "trafo 0", or two buses such as "6-7".
    """
    network, text = gear.closed, " ".join(str(fault).casefold().split())
    link, branch = origin_of(network).pandapower, network.branch
    if link is None:
        labels = [(f"branch {row + 1}", str(row + 1)) for row in range(len(branch))]
    else:
        labels = [
            (f"{kind} {k}", str(k) if kind == "line" else f"{kind} {k}")
            for kind, k in link.branches
        ]
    rows = [row for row, own in enumerate(labels) if text in own]
    rows = rows or [
        row
        for row, name in enumerate(branch.name)
        if text and text in (" ".join(name.casefold().split()), fault_name(gear, row).casefold())
    ]
    rows = rows or _between_buses(gear, text)
    if len({labels[row] for row in rows}) == 1:
        return rows
    how = "a line's index" if link else f"a row from 1 to {len(branch)}"
    cause = "names several branches" if rows else "is no branch"
    advice = f"give {how}, a name, or two buses as in 6-7"
    raise InputError(f"the fault '{str(fault)[:40]}' {cause}: {advice}", origin_of(network).source)


def _between_buses(gear: Switchgear, text: str) -> list[int]:
    network, words = gear.closed, dict[int, list[str]]()
    for bus in listed_buses(network):
        words.setdefault(bus.row, []).extend(filter(None, (str(bus.id), bus.name.casefold())))
    ends = (
        network.bus_rows(ids).tolist() for ids in (network.branch.from_bus, network.branch.to_bus)
    )
    return [
        row
        for row, (f, t) in enumerate(zip(*ends, strict=True))
        if any(text in (f"{a}-{b}", f"{b}-{a}") for a in words.get(f, ()) for b in words.get(t, ()))
    ]


def rows_in_service(gear: Switchgear) -> dict[int, list[int]]:
    """The rows of each branch that is in service now, by its first. A switch is no branch."""
    link, found = origin_of(gear.closed).pandapower, dict[object, list[int]]()
    for row in np.flatnonzero(gear.closed.branch.in_service).tolist():
        element = link.branches[row] if link else ("branch", row)
        own = gear.switches_at_ends(row)[0]
        if element[0] != "switch" and all(it.is_closed or it.element == "switch" for it in own):
            found.setdefault(element, []).append(row)
    return {rows[0]: rows for rows in found.values()}
