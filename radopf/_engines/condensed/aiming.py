"""Chooses a node's frame: the point around which it is expanded, and the multipliers there.

The multipliers go into the priced sum, which priced.py explains.
"""

import numpy as np

from radopf._engines.boxes import Box
from radopf._engines.condensed.expansion import Reference, StateEquations
from radopf._engines.condensed.frame import Frame
from radopf._engines.local import COLD, NEAR, WARM, LocalPoint, LocalSolver
from radopf._engines.run import Run
from radopf._kernel.arrays import Floats

_ITERATIONS = 100  # of the local solver
_NEWTON_STEPS = 4  # to fit the states to the middle of a box; a rough fit is valid too


class Aim:
    """Makes frames for boxes.

    Any reference and any multipliers give valid bounds, but those of a local optimum give close
    ones.
    """

    def __init__(self, local: LocalSolver, equations: StateEquations, run: Run) -> None:
        self._local, self._equations, self._run = local, equations, run
        self._program = local.problem.program

    def frame(self, box: Box, before: Frame | None, seek: bool = True) -> Frame:
        """A frame for this box: at a local optimum if one is sought and found, else mid-box.

        `before` is the frame that the node, or its parent, has had so far.
        """
        if seek and (found := self._local_optimum(box, before)):
            duals = found.duals or (before.duals if before else None)
            return Frame(Reference(self._equations, found.x, box), duals, is_optimum=True)
        return Frame(self._at_middle(box, before), before.duals if before else None, False)

    def _local_optimum(self, box: Box, before: Frame | None) -> LocalPoint | None:
        """A local optimum with the integers continuous, within their ranges in the box.

        If it is cheaper than the best point, the local solver also tries it with the integers
        rounded.
        """
        local, best, integers = self._local, self._run.bracket.best, self._program.integers
        lower, upper = map(np.copy, self._program.variables[:2])
        lower[integers], upper[integers] = box[0][integers], box[1][integers]
        starts = [(before.reference.x, WARM)] if before else []
        if best and ((lower <= best.x) & (best.x <= upper))[integers].all():
            starts = [(best.x / local.problem.unit, WARM if len(integers) else NEAR)]
        for start, push in (*starts, (local.flat_start(), COLD)):
            if found := local.solve(start, push, _ITERATIONS, (lower, upper), whole=False):
                if (
                    len(integers)
                    and self._program.objective.at(found.x) < self._run.bracket.objective
                ):
                    local.search(found.x, WARM, _ITERATIONS)
                return found
        return None

    def _at_middle(self, box: Box, before: Frame | None) -> Reference:
        """The chosen variables in the middle of the box, and states in it that nearly fit them."""
        equations, middle = self._equations, (box[0] + box[1]) / 2
        x: Floats = middle.copy() if before is None else before.reference.x.copy()
        x[equations.chosen] = middle[equations.chosen]
        for _ in range(_NEWTON_STEPS):
            (x,) = Reference(equations, x, box).completed(np.zeros((1, len(equations.chosen))))
            x = np.clip(np.nan_to_num(x), *box)
        return Reference(equations, x, box)
