"""Rounds taps and shunts from a point at which they are continuous."""

import numpy as np

from radopf._formulations.coordinates import LEAST_W
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Flags, Floats

# A value this near a whole number is that number, blurred by the solver.
_WHOLE = 1e-6
# Between two positions that break no voltage limit, the smaller change of voltage decides. It has
# this weight against a broken limit.
_TIE_BREAK = 1e-3


def round_settings(opf: Formulation, x: Floats, free: Flags) -> Floats:
    """Whole values for the `free` integers at `x`, and NaN for those to be rounded later.

    Of tap changers in series, only the one nearest the source is rounded now, so that the others
    can still make up for it. The continuous optimum tends to put some voltage on its limit. So a
    tap goes to the side that keeps the voltages below it within their limits, and to the nearer
    side only if both do.
    """
    whole, grid, changers = np.round(x), opf.grid, opf.coordinates.taps
    if not len(grid.devices.taps.branch):
        return whole
    taps, topology, k = grid.devices.taps, grid.topology, changers.stepped
    if tabled := changers.tabled:  # each takes the entry that is nearest in ratio
        position, entries = taps.position(changers.turns_at(x))[taps.leader], taps.entries
        reached, own = (
            (entries.rank <= position[entries.changer])[tabled.above],
            tabled.reached.columns,
        )
        is_settled = np.abs(x[own] - whole[own]) < _WHOLE
        whole[own] = np.where(is_settled, whole[own], reached)
    k, columns = (each[free[changers.position.columns]] for each in (k, changers.position.columns))
    far = topology.line_far[topology.line[taps.branch[k]]]
    is_head = np.bincount(far, minlength=len(grid.ids)) > 0
    level = topology.from_root(is_head.astype(float))
    first = level[far] == 1
    # Each bus below exactly one free changer limits the factor by which that may move its voltage.
    heads = topology.from_root(np.where(is_head & (level == 1), np.arange(len(level)), 0.0))
    buses = np.flatnonzero(level == 1)
    head, vm = heads[buses].astype(np.intp), np.sqrt(np.maximum(opf.w.at(x)[buses], LEAST_W))
    least, most = np.zeros(len(level)), np.full(len(level), np.inf)
    np.maximum.at(least, head, grid.vmin[buses] / vm)
    np.minimum.at(most, head, grid.vmax[buses] / vm)

    sides = np.array([np.floor(x[columns] + _WHOLE), np.ceil(x[columns] - _WHOLE)])
    turns = changers.turns_at(x)[k]
    on_far_side = np.where(taps.at_to, topology.t[taps.branch], topology.f[taps.branch])[k] == far
    factor = (1 + (sides - x[columns]) * taps.step[k] / turns) ** np.where(on_far_side, 1, -1)
    excess = np.maximum(factor - most[far], least[far] - factor).clip(min=0.0)
    side = (excess + _TIE_BREAK * np.abs(factor - 1)).argmin(axis=0)
    whole[columns] = np.where(first, np.choose(side, sides), np.nan)
    return whole
