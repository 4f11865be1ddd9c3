"""Compiles a scaled program to SCIP, with its surfaces and products as nonconvex equations."""

import contextlib
import ctypes
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyscipopt

from radopf._kernel.arrays import Floats
from radopf._platform import linked_library
from radopf._program.program import Program
from radopf._program.scaling import objective_scale
from radopf._program.sparse import Csr

# Derived bounds are loosened by this. SCIP rounds bounds within its tolerances, and on a box
# that fits tightly that makes feasible problems infeasible.
BOX_MARGIN = 1e-5
# SCIP cannot tell larger limits from their neighbours. Without them, its bound still holds.
_HUGE = 1e7
# While the model is built, `tick` is called once for this many variables or constraints.
_TICK_EVERY = 500


class ScipModel:
    """`variables` follow the program's. SCIP's objective is the program's, shifted and scaled."""

    def __init__(
        self,
        program: Program,
        lower: Floats,
        upper: Floats,
        gap: float = 1e-4,
        tick: Callable[[], object] = lambda: None,
    ) -> None:
        """`gap` is the one to be proven. `tick` is called now and then and may raise to stop."""
        self.program, self.scip, self._tick = program, pyscipopt.Model(), tick
        self.scip.hideOutput()
        # Substituting variables would undo the scaling, and hide bounds from a handler.
        self.scip.setParams({"presolving/donotaggr": True, "presolving/donotmultaggr": True})
        limits = program.variables
        lower = np.maximum(limits.lower, lower - BOX_MARGIN * (1 + np.abs(lower)))
        upper = np.minimum(limits.upper, upper + BOX_MARGIN * (1 + np.abs(upper)))
        self.variables = [
            self.scip.addVar(f"x{j}", "I" if whole else "C", _finite(low), _finite(high))
            for j, (whole, low, high) in self._each(zip(limits.integer, lower, upper, strict=True))
        ]
        self.add_rows(program.rows.matrix, program.rows.lower, program.rows.upper)
        self._add_nonlinear()
        # SCIP ignores reduced costs below 1e-7, which must be far too little to matter to the gap.
        self.scale = objective_scale(program.objective) * min(100 * gap, 1.0)
        self._squared = np.flatnonzero(program.objective.square)
        self._epigraphs = [self.scip.addVar(f"t{j}", lb=0.0) for j in self._squared]
        self._add_objective()

    def _each(self, items: Any) -> Iterator[tuple[int, Any]]:
        for k, item in enumerate(items):
            if k % _TICK_EVERY == 0:
                self._tick()
            yield k, item

    def add_rows(self, matrix: Csr, lower: Floats, upper: Floats) -> None:
        start, column, value = (each.tolist() for each in matrix)
        for k, (low, high) in self._each(
            zip(map(_finite, lower), map(_finite, upper), strict=True)
        ):
            if low is not None or high is not None:
                terms = (
                    value[at] * self.variables[column[at]] for at in range(start[k], start[k + 1])
                )
                self.scip.addCons(pyscipopt.ExprCons(pyscipopt.quicksum(terms), low, high))

    def _add_nonlinear(self) -> None:
        x, cones, products = self.variables, self.program.cones, self.program.products
        surfaces = self.program.surfaces.take(~self.program.surfaces.implied)
        for k, (u, v, a, b) in self._each(surfaces.columns.tolist()):
            self.scip.addCons(x[a] * x[a] + x[b] * x[b] == float(surfaces.factor[k]) * x[u] * x[v])
        for k, (z, a, b) in self._each(products.columns.tolist()):
            self.scip.addCons(x[z] == float(products.factor[k]) * x[a] * x[b])
        near = cones.least_squared_radius(self.program.variables.lower) < _HUGE**2
        cones = cones.take(np.flatnonzero(near))
        for k, factor in self._each(cones.factor.tolist()):
            u, v, *members = (x[j] for j in cones.column[cones.start[k] : cones.start[k + 1]])
            self.scip.addCons(pyscipopt.quicksum(each * each for each in members) <= factor * u * v)

    def _add_objective(self) -> None:
        square, slope, _ = self.program.objective
        terms = [float(slope[j]) / self.scale * self.variables[j] for j in np.flatnonzero(slope)]
        for j, epigraph in zip(self._squared, self._epigraphs, strict=True):
            self.scip.addCons(self.variables[j] * self.variables[j] <= epigraph)
            terms.append(float(square[j]) / self.scale * epigraph)
        self.scip.setObjective(pyscipopt.quicksum(terms))

    def interrupt(self) -> None:
        """End the LP that is being solved, from any thread. PySCIPOpt does not wrap this call."""
        pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
            ("PyCapsule_GetPointer", ctypes.pythonapi)
        )
        with contextlib.suppress(OSError, AttributeError):  # the LP then runs to its end
            if self.scip.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
                scip = ctypes.c_void_p(pointer_of(self.scip.to_ptr(give_ownership=False), b"scip"))
                linked_library(pyscipopt.scip, "libscip").SCIPinterruptLP(scip, 1)

    def objective(self, value: float) -> float:
        """One of SCIP's objective values in the program's terms."""
        if self.scip.isInfinity(abs(value)):
            return float(np.copysign(np.inf, value))
        return value * self.scale + self.program.objective.constant

    def values(self, solution: Any = None) -> Floats:
        """The variables in a solution, or in the current LP solution."""
        return np.array([self.scip.getSolVal(solution, each) for each in self.variables])

    def solution(self, x: Floats, heuristic: Any = None) -> Any:
        made = self.scip.createOrigSol(heuristic)
        values = np.append(x, x[self._squared] ** 2).tolist()
        for variable, value in zip(self.variables + self._epigraphs, values, strict=True):
            self.scip.setSolVal(made, variable, value)
        return made


def _finite(bound: float) -> float | None:
    return float(bound) if abs(bound) < _HUGE else None
