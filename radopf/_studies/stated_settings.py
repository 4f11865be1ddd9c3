"""The switch states, tap positions and shunt steps that somebody's solution stands for."""

from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.matpower.columns import COLUMN
from radopf._kernel.arrays import Complexes, Floats
from radopf._network.devices import Switches
from radopf._network.limits import Check
from radopf._network.live_devices import Settings
from radopf._network.network import Network, grid_of

# The banks of one bus may add up to this many different shunts.
_COMBINATIONS = 2_000_000


def stated_switches(solution: Any) -> dict[tuple[str, int], bool] | None:
    """Whether switches are closed, by element and row, if the solution is a reconfiguration's."""
    try:
        if "before" in solution:
            moves = (each for each in solution.get("settings", ()) if each["field"] == "closed")
            return {(each["element"], each["row"]): bool(each["after"]) for each in moves}
        if Switches.TITLE in solution:
            status = np.atleast_2d(solution["branch"])[:, COLUMN["BR_STATUS"]] > 0
            return {("branch", row): is_closed for row, is_closed in enumerate(status)}
    except (KeyError, IndexError, TypeError, ValueError):
        pass  # reading its point will say what is wrong
    return None


def stated_dark(solution: Any) -> set[int] | None:
    """The ids of the buses that it leaves dark, if the solution is a restoration's."""
    try:
        if solution.get("objective_kind") == "unserved":
            return {int(bus) for area in solution.get("dark", ()) for bus in area["buses"]}
    except (AttributeError, KeyError, TypeError, ValueError):
        pass  # reading its point will say what is wrong
    return None


def stated_settings(
    network: Network, ratio: Floats, shunt: Complexes
) -> tuple[Settings | None, list[Check]]:
    """The nearest settings that exist, and checks that the solution states just those.

    `ratio` is by branch row and `shunt` in MVA by energised bus. NaN stands for the case's value.
    """
    grid = grid_of(network)
    if not grid.devices.has_settings:
        return None, []
    taps, banks = grid.devices.taps, grid.devices.shunts
    ratio = ratio if len(ratio) == len(network.branch) else network.branch.ratio
    ratio = ratio[grid.topology.branches[taps.branch]]
    ratio = np.where(np.isnan(ratio), taps.present_ratio, ratio)
    shunt = np.where(np.isnan(shunt), grid.shunt, shunt / grid.base)
    steps, buses = np.zeros(len(banks.bus)), np.unique(banks.bus)
    for bus in buses:
        own = banks.bus == bus
        sizes = banks.admittance[own], banks.least[own], banks.most[own]
        steps[own] = _nearest_steps(*sizes, shunt[bus] - grid.shunt[bus])
    settings = Settings(taps.nearest(taps.ratio(ratio)), steps)
    allowed = grid.under(settings)
    position = taps.position(settings.turns)
    return settings, [
        Check("branch", "gang", taps.branch, position, position[taps.leader], 0, "p.u."),
        Check("branch", "ratio", taps.branch, ratio, allowed.ratio[taps.branch], 0, "p.u."),
        Check("bus", "gs", buses, shunt.real[buses], allowed.shunt.real[buses], 0, "MW"),
        Check("bus", "bs", buses, shunt.imag[buses], allowed.shunt.imag[buses], 0, "MVAr"),
    ]


def _nearest_steps(size: Complexes, least: Floats, most: Floats, wanted: complex) -> Floats:
    """The steps of one bus's banks whose sum comes nearest to the wanted shunt."""
    totals, steps = np.zeros(1, dtype=complex), np.zeros((1, 0))
    for one, low, high in zip(size, least, most, strict=True):
        counts = np.arange(low, high + 1)
        if len(totals) * len(counts) > _COMBINATIONS:
            raise InputError(f"a bus's shunts pass the limit of {_COMBINATIONS:,} combinations")
        totals, first = np.unique(np.add.outer(totals, counts * one), return_index=True)
        steps = np.column_stack([steps[first // len(counts)], counts[first % len(counts)]])
    return np.asarray(steps[np.abs(totals - wanted).argmin()])
