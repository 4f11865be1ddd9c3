"""Multipliers as MATPOWER reports them, and the limits that bind."""

from itertools import repeat

import numpy as np

from radopf._dsl.constraints import Values
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Floats
from radopf._network.grid import Grid
from radopf._network.limits import DEGREES, Check
from radopf._results.solution import BindingLimit
from radopf._tolerances import BINDING

Prices = dict[str, Floats]  # by limit field, over the energised elements, in the user's units


def prices(formulation: Formulation, values: Values) -> Prices:
    """Bus prices under "lam_p" and "lam_q", and for each limit the saving per unit of relief."""
    grid, taps = formulation.grid, formulation.coordinates.taps
    vm = np.sqrt(np.maximum(formulation.w.at(values.x), 0.0))
    found = {
        "lam_p": values.dual(formulation.p_balance) / grid.base,
        "lam_q": values.dual(formulation.q_balance) / grid.base,
    }
    for name, slope in (
        ("v", values.dual(formulation.w) * 2 * vm),
        ("p", values.dual(formulation.pg) / grid.base),
        ("q", values.dual(formulation.qg) / grid.base),
    ):
        found[f"{name}min"], found[f"{name}max"] = np.maximum(slope, 0.0), np.maximum(-slope, 0.0)
    found |= {name: np.zeros(len(grid.z)) for name in ("rate_from", "rate_to", "angmin", "angmax")}
    for field, members, constraint, rate in formulation.limits:
        worth = values.dual(constraint) * rate / grid.base
        if field.startswith("ang"):
            w = np.maximum(taps.nodes.at(values.x), 0.0)
            worth *= np.sqrt(w[taps.f[members]] * w[taps.t[members]]) * grid.base / DEGREES
        np.add.at(
            found.setdefault(field, np.zeros(len(grid.pmin))), members, np.maximum(worth, 0.0)
        )
    return found


def binding_limits(
    grid: Grid, checks: list[Check], power: float, found: Prices | None
) -> list[BindingLimit]:
    """The limits that a point sits on, dearest first. Prices of all others are set to zero.

    A value whose two limits are equal is a set point, and is not listed.
    """
    listed, limits = [], {check.field: check.limit for check in checks}
    for check in (check for check in checks if len(check.members)):
        binds = check.side * (check.value - check.limit) > -BINDING * (
            power if check.is_power else 1
        )
        if found:
            found[check.field][check.members[~binds]] = 0.0
        if check.field[-3:] in ("min", "max"):
            binds &= limits[check.field[:-3] + "min"] < limits[check.field[:-3] + "max"]
        if len(chosen := binds.nonzero()[0]):
            worth = found[check.field][check.members[chosen]].tolist() if found else repeat(None)
            for fields, price in zip(check.describe(grid, chosen), worth, strict=False):
                limit = BindingLimit(**fields, price=price)
                listed.append((-(price or 0.0) * check.unit_size(grid), limit))
    return [limit for _, limit in sorted(listed, key=lambda pair: pair[0])]
