"""pandapower's `poly_cost` and `pwl_cost` tables as generator costs."""

from collections import defaultdict
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.pandapower.tables import SIGNS, Element, column
from radopf._network.tables import Costs, polynomial_costs
from radopf._network.validation import listed


def cost_notes(net: Any, gens: list[Element]) -> list[str]:
    """Name the cost rows that have no effect or share an element. Refuse those without one."""
    faults, dropped, dispatched = [], [], set(gens)
    rows_of: dict[tuple[Element, str], list[str]] = defaultdict(list)
    for table in ("poly_cost", "pwl_cost"):
        for label, kind, index, powers in _cost_rows(net, table):
            row = f"{table} {label}"
            if index not in getattr(net.get(kind), "index", ()):
                faults.append(f"{row}: there is no {kind} {index}")
            elif (kind, index) not in dispatched or not net[kind].in_service.at[index]:
                dropped.append(f"{row} ({kind} {index})")
            else:
                for power in powers:
                    rows_of[(kind, index), power].append(row)
    if faults:
        raise InputError(faults)
    shared = [
        f"{' and '.join(rows)} ({kind} {index})"
        for ((kind, index), _), rows in rows_of.items()
        if len(rows) > 1
    ]
    notes = (
        (dropped, "costs of elements that are fixed or out of service are left out"),
        (shared, "costs of one element are added up, but only its last pwl_cost counts"),
    )
    return [f"{text}: {listed(list(dict.fromkeys(rows)))}" for rows, text in notes if rows]


def _cost_rows(net: Any, name: str) -> Any:
    """Each row's label, its element's kind and index, and the powers that it prices."""
    table = net[name]
    if name == "pwl_cost":
        return zip(table.index, table.et, table.element, table.power_type, strict=True)
    real, reactive = (_coefficients(net, power).any(axis=1) for power in "pq")
    powers = [("p" if p else "") + ("q" if q else "") for p, q in zip(real, reactive, strict=True)]
    return zip(table.index, table.et, table.element, powers, strict=True)


def _coefficients(net: Any, power: str) -> Any:
    unit = "mw" if power == "p" else "mvar"
    names = f"c{power}0_eur", f"c{power}1_eur_per_{unit}", f"c{power}2_eur_per_{unit}2"
    return np.column_stack([column(net.poly_cost, name, 0.0) for name in names])


def costs_of(net: Any, gens: list[Element], power: str) -> Costs | None:
    """Each cost is a function of its element's own power, so a load's is mirrored."""
    row_of = {element: row for row, element in enumerate(gens)}
    given = _coefficients(net, power)
    polynomial, points = np.zeros((len(gens), 3)), {}
    for kind, index, coefficients in zip(
        net.poly_cost.et, net.poly_cost.element, given, strict=True
    ):
        if (kind, index) in row_of:
            polynomial[row_of[kind, index]] += coefficients * [1.0, SIGNS[kind], 1.0]
    for label, cost in net.pwl_cost[net.pwl_cost.power_type == power].iterrows():
        if (cost.et, cost.element) in row_of:
            start, end, slope = np.array(cost.points, dtype=float).T
            if (start[1:] != end[:-1]).any():
                raise InputError(f"pwl_cost {label}, points: its ranges do not join up")
            total = start[0] * slope[0] + np.append(0.0, np.cumsum(slope * (end - start)))
            sign = SIGNS[cost.et]
            points[row_of[cost.et, cost.element]] = np.column_stack(
                [sign * np.append(start, end[-1]), total]
            )[:: int(sign)]
    priced = len(net.poly_cost) + len(net.pwl_cost) if power == "p" else polynomial.any() or points
    return polynomial_costs(polynomial, points) if priced else None
