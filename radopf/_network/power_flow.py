"""A plain power flow, which shows at a glance whether a network's numbers are plausible."""

import numpy as np

from radopf._network.grid import Grid, Point

_ITERATIONS, _CONVERGED = 300, 1e-11  # the last change of a voltage, in p.u.


@np.errstate(all="ignore")
def plain_power_flow(grid: Grid) -> Point | None:
    """Each island's root holds its voltage, and all other units give the output nearest to zero.

    It iterates on the loads' currents with one factorisation. None if that does not converge.
    """
    from scipy.sparse import csc_array  # scipy is slow to import
    from scipy.sparse.linalg import splu

    topology, (row, column, value) = grid.topology, grid.admittance
    is_root = topology.parent < 0
    output = np.clip(0, grid.pmin, grid.pmax) + 1j * np.clip(0, grid.qmin, grid.qmax)
    fed = grid.by_bus(topology.gen_bus, output)
    held = np.clip(1.0, grid.vmin, grid.vmax) * np.exp(1j * grid.reference_angle) * is_root
    kept, roots = ~is_root[row], np.flatnonzero(is_root)  # a root's row only states its voltage
    places = np.append(row[kept], roots), np.append(column[kept], roots)
    try:
        factors = splu(
            csc_array((np.append(value[kept], np.ones(len(roots))), places), (len(held),) * 2)
        )
    except RuntimeError:
        return None
    voltage = factors.solve(held)
    for _ in range(_ITERATIONS):
        current = np.conj((fed - grid.load_at(np.abs(voltage))) / voltage)
        voltage, before = factors.solve(np.where(is_root, held, current)), voltage
        if np.abs(voltage - before).max() < _CONVERGED:
            return Point(np.abs(voltage), np.angle(voltage), output)
    return None
