"""A limit on how far each tap changer travels over the steps of a horizon."""

import numpy as np

from radopf._formulations.opf import Formulation


def limit_tap_moves(opf: Formulation, steps: int, most: int) -> None:
    """Allow each changer `most` moves of one position in all, starting from its present one.

    The OPF has all `steps` side by side.
    """
    model, taps = opf.model, opf.grid.devices.taps
    count = len(taps.branch) // steps
    if not count:
        return
    # The limit sees a step only through `position`, so the search can split the steps apart.
    position = model.variables(steps * count, typical=1.0)
    model.require(position == opf.coordinates.taps.steps_above_least)
    present = taps.position(taps.ratio(taps.present_ratio))[:count].astype(float)
    moved = model.variables(steps * count, lower=0.0, upper=float(most), typical=1.0)
    for sign in (1.0, -1.0):
        model.require(moved[:count] >= (position[:count] - present) * sign)
        model.require(moved[count:] >= (position[count:] - position[:-count]) * sign)
    model.require(moved.sum_by(np.tile(np.arange(count), steps), count) <= float(most))
