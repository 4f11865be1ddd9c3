"""Multipliers as MATPOWER reports them, and the limits that bind."""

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
    grid, topology = formulation.grid, formulation.grid.topology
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
    for field, branches, constraint, rate in formulation.branch_limits:
        per_degree = vm[topology.f[branches]] * vm[topology.t[branches]] / DEGREES
        unit = per_degree if field.startswith("ang") else 1 / grid.base
        found[field][branches] = np.maximum(values.dual(constraint) * rate * unit, 0.0)
    return found


def binding_limits(
    grid: Grid, checks: list[Check], power: float, found: Prices | None
) -> list[BindingLimit]:
    """The limits that a point sits on, dearest first. Prices of all others are set to zero.

    A value whose two limits are equal is a set point, and is not listed.
    """
    listed, limits = [], {check.field: check.limit for check in checks}
    for check in checks:
        binds = check.miss(power) > -BINDING
        if found:
            found[check.field][check.members[~binds]] = 0.0
        if check.field[-3:] in ("min", "max"):
            binds &= limits[check.field[:-3] + "min"] < limits[check.field[:-3] + "max"]
        for k in np.flatnonzero(binds):
            price = float(found[check.field][check.members[k]]) if found else None
            per_unit = {"p.u.": 1.0, "deg": DEGREES}.get(check.unit, grid.base)
            limit = BindingLimit(**vars(check.describe(grid, k)), price=price)
            listed.append((-(price or 0.0) * per_unit, limit))
    return [limit for _, limit in sorted(listed, key=lambda pair: pair[0])]
