"""A primal-dual interior-point method for local optima of quadratically constrained problems."""

import numpy as np

from libc.math cimport isfinite, INFINITY

include "ldl.pxi"

ctypedef Py_ssize_t idx

# Diagonal shifts that let the KKT matrix be factored without pivoting. Refinement undoes them.
cdef double PRIMAL_SHIFT = 1e-8
cdef double DUAL_SHIFT = 1e-8
# Bounds are loosened by this much, so that a feasible set with no interior gets one.
cdef double LOOSEN = 1e-10
# Scaled residuals at which a point counts as a local optimum.
cdef double FEASIBLE = 1e-8
cdef double STATIONARY = 1e-9
cdef double COMPLEMENTARY = 1e-10
# Complementarity stays above this share of the infeasibility, or the point would be pressed against
# its bounds before it has landed on the constraints.
cdef double LEAD = 1e-5


cdef class Structure:
    cdef int n, m
    cdef const idx[::1] row, col, term_row, left, right
    cdef Pattern pattern

    def __init__(self, int n, int m, row, col, term_row, left, right):
        self.n, self.m, self.row, self.col = n, m, row, col
        self.term_row, self.left, self.right = term_row, left, right
        self.pattern = Pattern()
        cdef vector[int] a, b
        cdef idx k
        with nogil:
            for k in range(self.row.shape[0]):
                a.push_back(n + self.row[k])
                b.push_back(self.col[k])
            for k in range(self.term_row.shape[0]):  # two Jacobian entries and a Hessian entry
                a.push_back(n + self.term_row[k])
                b.push_back(self.left[k])
                a.push_back(n + self.term_row[k])
                b.push_back(self.right[k])
                a.push_back(self.left[k])
                b.push_back(self.right[k])
            self.pattern.analyse(n + m, a, b)


@cython.final
cdef class Iterate:
    cdef Structure s
    cdef Pattern kkt
    cdef const double[::1] value, term_value, rhs, square, slope
    cdef double[::1] x, y, gradient
    cdef vector[double] lo, hi, z_lo, z_hi, residual, matrix, factors, side, step, correction
    cdef vector[char] free
    cdef double objective, doubt, gap, barrier, convexify, damping, length
    cdef int short_steps, bounds, rest
    cdef readonly double infeasibility, stationarity, complementarity
    cdef readonly object point, multipliers, reduced_costs

    def __init__(
        self, Structure structure, value, term_value, rhs, square, slope,
        const double[::1] lower, const double[::1] upper, start, double push,
    ):
        self.s, self.kkt = structure, structure.pattern
        self.value, self.term_value, self.rhs = value, term_value, rhs
        self.square, self.slope = square, slope
        self.x = self.point = np.array(start)
        self.y = self.multipliers = np.zeros(structure.m)
        self.gradient = self.reduced_costs = np.zeros(structure.n)
        self.residual.resize(structure.m)
        self.side.resize(self.kkt.size)
        self.lo.resize(structure.n)
        self.hi = self.z_lo = self.z_hi = self.lo
        self.free.resize(structure.n)
        self._begin(&lower[0], &upper[0], push)

    cdef void _begin(self, const double* lower, const double* upper, double push) noexcept nogil:
        """Begin a run from the present point and multipliers."""
        cdef int j
        cdef double margin
        self.barrier = push
        self.convexify = self.damping = self.length = 0
        self.short_steps = self.bounds = self.rest = 0
        self.factors.clear()
        for j in range(self.s.n):
            self.free[j] = lower[j] < upper[j]
            self.lo[j] = lower[j] - LOOSEN if self.free[j] else -INFINITY
            self.hi[j] = upper[j] + LOOSEN if self.free[j] else INFINITY
            margin = min(push, 4 * push * (upper[j] - lower[j]), (upper[j] - lower[j]) / 2)
            self.x[j] = min(max(self.x[j], lower[j] + margin), upper[j] - margin)
            self.z_lo[j] = push / (self.x[j] - self.lo[j])
            self.z_hi[j] = push / (self.hi[j] - self.x[j])
            self.bounds += isfinite(self.lo[j]) + isfinite(self.hi[j])
        self._evaluate()

    def advance(self, int iterations, double hopeless):
        cdef int state
        with nogil:
            state = self._advance(iterations, hopeless)
        return state

    def polish(self):
        with nogil:
            self._polish(1e-15)

    cdef int _advance(self, int iterations, double hopeless) noexcept nogil:
        cdef int state = 0
        while state == 0 and iterations > 0:
            state = -1 if self._is_above(hopeless) else self._iterate()
            iterations -= 1
        return state

    cdef void _polish(self, double enough) noexcept nogil:
        cdef int j
        cdef double before = INFINITY
        for j in range(self.s.n):  # back inside the bounds as they were given
            self.x[j] = min(max(self.x[j], self.lo[j] + LOOSEN), self.hi[j] - LOOSEN)
        self._evaluate()
        while enough < self.infeasibility < before / 4 and not self.factors.empty():
            before = self.infeasibility
            self.side.assign(self.kkt.size, 0)
            self._solve()
            for j in range(self.s.n):
                self.x[j] += self.step[self.kkt.rank[j]]
            self._evaluate()

    cdef bint _is_above(self, double cost) noexcept nogil:
        """Whether the run has settled on an optimum that costs more than this."""
        cdef bint settled = max(self.infeasibility, self.stationarity) < 1e-5
        return settled and self.objective - 2 * self.gap - self.doubt > cost

    cdef int _iterate(self) noexcept nogil:
        if not isfinite(self.infeasibility + self.stationarity) or self.short_steps > 8:
            return -1
        if (
            self.infeasibility < FEASIBLE
            and self.stationarity < STATIONARY
            and self.complementarity < COMPLEMENTARY
        ):
            return 1
        self._lower_barrier()
        if not self._factor():
            return -1
        self._newton_side()
        self._solve()
        self._move()
        cdef double before = self.infeasibility
        self._evaluate()
        if self.complementarity < 1e-8 and self.infeasibility > max(before / 2, FEASIBLE):
            # It is sliding along a nearly flat valley. Shorter steps land it on the constraints.
            self.damping = min(max(10 * self.damping, 1e-8), 1e-2)
        return 0

    cdef void _evaluate(self) noexcept nogil:
        """The residuals, the gradient of the Lagrangian without its bounds, and their norms."""
        cdef idx k, i, a, b
        cdef double size = 1, gap = 0, objective = 0
        for k in range(self.s.n):
            self.gradient[k] = self.slope[k] + 2 * self.square[k] * self.x[k]
            objective += (self.slope[k] + self.square[k] * self.x[k]) * self.x[k]
        for k in range(self.s.m):
            self.residual[k] = -self.rhs[k]
            size = max(size, fabs(self.y[k]))
        for k in range(self.value.shape[0]):
            i, a = self.s.row[k], self.s.col[k]
            self.residual[i] += self.value[k] * self.x[a]
            self.gradient[a] += self.value[k] * self.y[i]
        for k in range(self.term_value.shape[0]):
            i, a, b = self.s.term_row[k], self.s.left[k], self.s.right[k]
            self.residual[i] += self.term_value[k] * self.x[a] * self.x[b]
            self.gradient[a] += self.term_value[k] * self.x[b] * self.y[i]
            self.gradient[b] += self.term_value[k] * self.x[a] * self.y[i]
        self.objective, self.doubt = objective, 0  # the doubt is what the residuals are worth
        self.infeasibility = self.stationarity = 0
        for k in range(self.s.m):
            self.doubt += fabs(self.y[k] * self.residual[k])
            if not fabs(self.residual[k]) <= self.infeasibility:
                self.infeasibility = fabs(self.residual[k])
        for k in range(self.s.n):
            if self.free[k]:
                self.stationarity = max(
                    self.stationarity, fabs(self.gradient[k] - self.z_lo[k] + self.z_hi[k]) / size
                )
            if self.z_lo[k] > 0:
                gap += self.z_lo[k] * (self.x[k] - self.lo[k])
            if self.z_hi[k] > 0:
                gap += self.z_hi[k] * (self.hi[k] - self.x[k])
        self.gap, self.complementarity = gap, gap / max(fabs(objective), 1)

    cdef void _lower_barrier(self) noexcept nogil:
        """Aim lower the further the last step got, but not far ahead of feasibility."""
        cdef double mean = self.gap / max(self.bounds, 1)
        cdef double share = max((1 - self.length) * (1 - self.length), 0.1)
        if self.length > 0.9 and self.infeasibility < 1e-3:
            share = 0.02
        cdef double lead = LEAD * self.infeasibility * max(fabs(self.objective), 1)
        cdef double least = max(0.1 * COMPLEMENTARY, min(lead, self.gap))
        self.barrier = max(share * mean, least / max(self.bounds, 1))

    cdef void _assemble(self, double least_multiplier) noexcept nogil:
        """The KKT matrix. In its Hessian, no multiplier counts as less than the given one."""
        cdef const int* slot = self.kkt.slot.data()
        cdef idx k, i, a, b
        cdef double coefficient
        self.matrix.assign(self.kkt.below.size() + self.kkt.size, 0)
        cdef double* entry = self.matrix.data()
        cdef double* diagonal = entry + self.kkt.below.size()
        for k in range(self.value.shape[0]):
            entry[slot[k]] += self.value[k] * self.free[self.s.col[k]]
        slot += self.value.shape[0]
        for k in range(self.term_value.shape[0]):
            i, a, b = self.s.term_row[k], self.s.left[k], self.s.right[k]
            coefficient = self.term_value[k]
            entry[slot[3 * k]] += coefficient * self.x[b] * self.free[a]
            entry[slot[3 * k + 1]] += coefficient * self.x[a] * self.free[b]
            if self.free[a] and self.free[b]:
                coefficient *= max(self.y[i], least_multiplier)
                entry[slot[3 * k + 2]] += (2 if a == b else 1) * coefficient
        for k in range(self.s.n):
            diagonal[self.kkt.rank[k]] += 1 if not self.free[k] else (
                2 * self.square[k]
                + self.z_lo[k] / (self.x[k] - self.lo[k])
                + self.z_hi[k] / (self.hi[k] - self.x[k])
            )

    cdef bint _factor(self) noexcept nogil:
        """Make the step one towards a minimum: drop concave terms, then add to the diagonal.

        Adding first would slow every feeder of a substation down to the pace of the worst.
        """
        cdef double added = self.damping
        if self.rest == 0:
            self._assemble(-INFINITY)
            if self._has_inertia(added):
                return True
            self.rest = 2  # the exact Hessian is not tried in the next step
        self.rest -= 1
        self._assemble(0)
        while not self._has_inertia(added):
            added = max(self.convexify / 3 if added == self.damping else 0, 1e-6, 8 * added)
            if added > 1e10:
                return False
        self.convexify = added if added > self.damping else self.convexify / 3
        return True

    cdef bint _has_inertia(self, double added) noexcept nogil:
        """Factor with this much added to the Hessian's diagonal, and keep that if it will do."""
        cdef idx k, diagonal = self.kkt.below.size()
        self.factors = self.matrix
        for k in range(self.kkt.size):
            self.factors[diagonal + self.kkt.rank[k]] += (
                added + PRIMAL_SHIFT if k < self.s.n else -DUAL_SHIFT
            )
        if self.kkt.factor(self.factors.data()) != self.s.m:
            return False
        for k in range(self.s.n):
            self.matrix[diagonal + self.kkt.rank[k]] += added
        return True

    cdef void _newton_side(self) noexcept nogil:
        cdef idx k
        for k in range(self.s.n):
            self.side[self.kkt.rank[k]] = 0 if not self.free[k] else (
                self.barrier * (1 / (self.x[k] - self.lo[k]) - 1 / (self.hi[k] - self.x[k]))
                - self.gradient[k]
            )

    cdef void _solve(self) noexcept nogil:
        """Solve for the step that removes the residuals, refining while that helps."""
        cdef idx k
        cdef int _attempt
        cdef double miss, first = 0, last = INFINITY
        cdef double enough = 1e-4 if self.infeasibility > 1e-5 else 1e-7
        for k in range(self.s.m):
            self.side[self.kkt.rank[self.s.n + k]] = -self.residual[k]
        self.step.assign(self.kkt.size, 0)
        self.correction = self.side
        for _attempt in range(6):
            miss = 0
            for k in range(self.kkt.size):
                miss = max(miss, fabs(self.correction[k]))
            first = miss if first == 0 else first
            if miss <= enough * first or (_attempt > 1 and miss > last / 2):
                break
            last = miss
            self.kkt.solve(self.factors.data(), self.correction.data())
            for k in range(self.kkt.size):
                self.step[k] += self.correction[k]
            self.correction = self.side
            self.kkt.subtract_product(self.matrix.data(), self.step.data(), self.correction.data())

    cdef void _move(self) noexcept nogil:
        """Step as far as keeps the point and the bounds' multipliers strictly inside."""
        cdef double reach = max(0.99, 1 - self.barrier), primal = 1, dual = 1, dx, below, above
        cdef double moved
        cdef double* dz_lo = self.side.data()  # both are free until the next step
        cdef double* dz_hi = self.correction.data()
        cdef idx k
        reach = min(reach, 0.9999)
        for k in range(self.s.n):
            dx = self.step[self.kkt.rank[k]]
            below, above = self.x[k] - self.lo[k], self.hi[k] - self.x[k]
            dz_lo[k] = (self.barrier - self.z_lo[k] * dx) / below - self.z_lo[k]
            dz_hi[k] = (self.barrier + self.z_hi[k] * dx) / above - self.z_hi[k]
            if primal * fabs(dx) > reach * (above if dx > 0 else below):
                primal = reach * (above if dx > 0 else below) / fabs(dx)
            if -dual * dz_lo[k] > reach * self.z_lo[k]:
                dual = -reach * self.z_lo[k] / dz_lo[k]
            if -dual * dz_hi[k] > reach * self.z_hi[k]:
                dual = -reach * self.z_hi[k] / dz_hi[k]
        for k in range(self.s.n):
            moved = self.x[k] + primal * self.step[self.kkt.rank[k]]
            if moved != self.lo[k] and moved != self.hi[k]:  # rounding can put it there
                self.x[k] = moved
            self.z_lo[k] += dual * dz_lo[k]
            self.z_hi[k] += dual * dz_hi[k]
        for k in range(self.s.m):
            self.y[k] += primal * self.step[self.kkt.rank[self.s.n + k]]
        self.length = min(primal, dual)
        self.short_steps = self.short_steps + 1 if primal < 1e-2 else 0


include "variants.pxi"
