"""The bound that the prices of one point give, on all points with its taps and capacitor steps.

It proves many circuits without a search, and is the only close bound on the largest.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from radopf._engines.run import Run
from radopf._formulations.circuit import CircuitFormulation
from radopf._kernel.arrays import Floats
from radopf._network.circuits.circuit import Circuit, Controls
from radopf._network.circuits.dual_bound import MAX_PORTS, DualBound
from radopf._network.circuits.linear import LinearCircuit
from radopf._network.circuits.priced_circuit import LimitPrices
from radopf._network.circuits.reach import Centre, Reach
from radopf._program.program import Duals

# The shares of the prices that are tried in turn. A smaller one is weaker, but more nearly convex.
_SHARES = (1.0, 0.6)


@np.errstate(all="ignore")
def bound_by_prices(formulation: CircuitFormulation, run: Run, x: Floats, duals: Duals) -> float:
    """A lower bound in MW, at most the cutoff, on the points with the same settings as `x`.

    `x` and its multipliers `duals` are unscaled, and need not be feasible.
    """
    circuit, point, cutoff = formulation.circuit, formulation.point(x), run.bracket.cutoff
    if formulation.goal not in ("source", "losses") or not 0 < len(circuit.ports) <= MAX_PORTS:
        return -np.inf
    point = point._replace(settings=point.settings.round())
    centre, reach = formulation.centre, formulation.reach
    if len(circuit.controls):
        centre, reach = _held_at(circuit, point.settings)
    if reach.is_empty:
        return cutoff
    prices, bound = LimitPrices(*formulation.prices(x, duals)[:2]), -np.inf
    dual = DualBound(centre, reach, point, prices, is_losses=formulation.goal == "losses")
    for share in _SHARES:
        if bound < cutoff and run.limits.remaining > 0:
            bound = max(bound, dual.bound(share, cutoff))
    return bound


def _held_at(circuit: Circuit, settings: Floats) -> tuple[Centre, Reach]:
    controls = Controls(lowest=settings, highest=settings, present=settings)
    centre = Centre(LinearCircuit(replace(circuit, controls=controls)))
    return centre, Reach(centre, sparse.csr_array((0, centre.linear.size)))
