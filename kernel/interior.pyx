"""A primal-dual interior-point method for local optima of quadratically constrained problems.

It minimises a separable cost under quadratic equations and bounds lo <= x <= hi. Each step is
Newton's, for the optimality conditions with every z (x - bound) held at a barrier value that falls
to zero. y are the equations' multipliers, and z_lo and z_hi the bounds'. The step's linear system
is the KKT matrix. It leads towards a minimum just if it has one negative pivot for each equation,
which is its right inertia.
"""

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
# In a flat valley the last digits of stationarity may never come. A point that has been
# NEARLY_STATIONARY for this many steps counts as an optimum.
cdef int PATIENCE = 4
cdef double NEARLY_STATIONARY = 5e-7
# Complementarity stays above this share of the infeasibility, or the point would be pressed against
# its bounds before it has landed on the constraints.
cdef double LEAD = 1e-5
# No block's barrier falls below this share of the mean, since the other blocks still move the
# variables that it shares with them.
cdef double AHEAD = 0.1
# A block is jammed against its bounds after JAMMED steps in a row that are shorter than SHORT_STEP.
# If there are other blocks, it is then restarted REVIVING_PUSH inside its bounds, up to REVIVALS
# times. After more than HOPELESS short steps, the whole run gives up.
cdef int JAMMED = 3, REVIVALS = 4, HOPELESS = 8
cdef double REVIVING_PUSH = 1e-2, SHORT_STEP = 1e-2
# Polishing aims at residuals of rounding size, and goes on while each step divides them by 4.
cdef double ROUNDING_LEVEL = 1e-15, POLISH_GAIN = 4
# With residuals below this, a run's cost is near enough to its final one to judge it by.
cdef double SETTLED = 1e-5
# Once complementarity is below this, steps that fail to halve the infeasibility are damped.
cdef double ENDGAME = 1e-8
# The damping is added to the Hessian's diagonal. It grows tenfold each time, within these limits.
cdef double LEAST_DAMPING = 1e-8, MOST_DAMPING = 1e-2
# A step cuts the barrier to no less than USUAL_CUT of itself. After a LONG_STEP at a
# NEARLY_FEASIBLE point, Newton's method is converging fast, and it is cut to FAST_CUT.
cdef double USUAL_CUT = 0.1, FAST_CUT = 0.02, LONG_STEP = 0.9, NEARLY_FEASIBLE = 1e-3
# To get the right inertia, the Hessian's diagonal is raised from the first number up to the second,
# by the third as a factor. The next step first tries what worked, divided by SHIFT_DECAY.
cdef double LEAST_SHIFT = 1e-6, MOST_SHIFT = 1e10, SHIFT_GROWTH = 8, SHIFT_DECAY = 3
# A linear solve is refined until its error is this share of its right side: the first value far
# from feasibility, and the second once the infeasibility is below SETTLED.
cdef double ROUGH_SOLVE = 1e-4, FINE_SOLVE = 1e-7
cdef int MOST_SOLVES = 6
# A step goes at most this share of the way to a bound. It nears the second as the barrier falls.
cdef double LEAST_REACH = 0.99, MOST_REACH = 0.9999


cdef struct Block:  # variables and equations that are only weakly tied to the rest
    int bounds  # how many finite ones its variables have
    int rest  # for how many more steps its concave terms are left out
    int inertia  # how many negative pivots it has too many
    int short_steps, revivals
    double gap, infeasibility, barrier
    double primal, dual  # the lengths of its last step in x and in z, from 0 to 1
    bint is_exact  # whether this step's Hessian has its concave terms
    bint is_jammed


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
    cdef vector[Block] blocks
    cdef vector[int] block  # by variable, and then by equation
    cdef double objective, gap, damping
    cdef double doubt  # how far the cost could move if the residuals were removed
    cdef double convexify  # what the last step added to the diagonal to get the right inertia
    cdef bint is_factored
    cdef int short_steps, idle_steps, bounds
    cdef readonly double infeasibility, stationarity, complementarity
    cdef readonly object point, multipliers, reduced_costs

    def __init__(
        self, Structure structure, value, term_value, rhs, square, slope,
        const double[::1] lower, const double[::1] upper, start, double push,
        const idx[::1] blocks=None,
    ):
        self.s, self.kkt = structure, structure.pattern
        self.value, self.term_value, self.rhs = value, term_value, rhs
        self.square, self.slope = square, slope
        self.x = self.point = np.array(start)
        self.y = self.multipliers = np.zeros(structure.m)
        self.gradient = self.reduced_costs = np.zeros(structure.n)
        self.residual.resize(structure.m)
        self.side.resize(self.kkt.size)
        self.step.resize(self.kkt.size)
        self.correction.resize(self.kkt.size)
        self.lo.resize(structure.n)
        self.hi.resize(structure.n)
        self.z_lo.resize(structure.n)
        self.z_hi.resize(structure.n)
        self.matrix.resize(self.kkt.below.size() + self.kkt.size)
        self.factors.resize(self.matrix.size())
        self.free.resize(structure.n)
        self.block.assign(self.kkt.size, 0)
        cdef idx k
        for k in range(0 if blocks is None else self.kkt.size):
            self.block[k] = blocks[k]
        self.blocks.resize(1 if blocks is None else np.max(blocks) + 1)
        self._begin(&lower[0], &upper[0], push)

    cdef void _begin(self, const double* lower, const double* upper, double push) noexcept nogil:
        """Begin a run from the present point and multipliers."""
        cdef int j
        for j in range(<int>self.blocks.size()):
            self.blocks[j] = Block(0, 0, 0, 0, 0, 0, 0, push, 0, 0, True, False)
        self.convexify = self.damping = 0
        self.short_steps = self.idle_steps = self.bounds = 0
        self.is_factored = False
        for j in range(self.s.n):
            self.free[j] = lower[j] < upper[j]
            self.lo[j] = lower[j] - LOOSEN if self.free[j] else -INFINITY
            self.hi[j] = upper[j] + LOOSEN if self.free[j] else INFINITY
            self._push_inside(j, lower[j], upper[j], push)
            self.bounds += isfinite(self.lo[j]) + isfinite(self.hi[j])
            self._of(j).bounds += isfinite(self.lo[j]) + isfinite(self.hi[j])
        self._evaluate()

    cdef inline void _push_inside(self, idx j, double low, double high, double push) noexcept nogil:
        cdef double margin = min(push, 4 * push * (high - low), (high - low) / 2)
        self.x[j] = min(max(self.x[j], low + margin), high - margin)
        self.z_lo[j] = push / (self.x[j] - self.lo[j])
        self.z_hi[j] = push / (self.hi[j] - self.x[j])

    def advance(self, int iterations, double hopeless):
        cdef int state
        with nogil:
            state = self._advance(iterations, hopeless)
        return state

    def polish(self):
        with nogil:
            self._polish(ROUNDING_LEVEL)

    cdef int _advance(self, int iterations, double hopeless) noexcept nogil:
        cdef int state = 0
        while state == 0 and iterations > 0:
            state = -1 if self._is_above(hopeless) else self._iterate()
            iterations -= 1
        return state

    cdef void _polish(self, double enough) noexcept nogil:
        """Remove the equations' residuals, down to `enough`, by steps with the last factors."""
        cdef int j
        cdef double before = INFINITY
        for j in range(self.s.n):  # back inside the bounds as they were given
            self.x[j] = min(max(self.x[j], self.lo[j] + LOOSEN), self.hi[j] - LOOSEN)
        self._evaluate()
        while enough < self.infeasibility < before / POLISH_GAIN and self.is_factored:
            before = self.infeasibility
            set_to_zero(self.side)
            self._solve()
            for j in range(self.s.n):
                self.x[j] += self.step[self.kkt.rank[j]]
            self._evaluate()

    cdef inline Block* _of(self, idx k) noexcept nogil:
        return &self.blocks[self.block[k]]

    cdef bint _is_above(self, double cost) noexcept nogil:
        """Whether the run has settled on an optimum that costs more than this."""
        cdef bint settled = max(self.infeasibility, self.stationarity) < SETTLED
        return settled and self.objective - 2 * self.gap - self.doubt > cost

    cdef int _iterate(self) noexcept nogil:
        """Take one step. Returns 1 at a local optimum, -1 when stuck, and otherwise 0."""
        if not isfinite(self.infeasibility + self.stationarity) or self.short_steps > HOPELESS:
            return -1
        if self.infeasibility < FEASIBLE and self.complementarity < COMPLEMENTARY:
            self.idle_steps = self.idle_steps + 1 if self.stationarity < NEARLY_STATIONARY else 0
            if self.stationarity < STATIONARY or self.idle_steps > PATIENCE:
                return 1
        self._lower_barrier()
        if not self._factor():
            return -1
        self._newton_side()
        self._solve()
        self._move()
        cdef double before = self.infeasibility
        self._evaluate()
        if self.complementarity < ENDGAME and self.infeasibility > max(before / 2, FEASIBLE):
            # It is sliding along a nearly flat valley. Shorter steps land it on the constraints.
            self.damping = min(max(10 * self.damping, LEAST_DAMPING), MOST_DAMPING)
        return 0

    cdef void _evaluate(self) noexcept nogil:
        """The residuals, the gradient of the Lagrangian without its bounds, and their norms."""
        cdef idx k, i, a, b
        cdef double size = 1, gap = 0, objective = 0, own
        for k in range(<idx>self.blocks.size()):
            self.blocks[k].gap = self.blocks[k].infeasibility = 0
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
        self.objective, self.doubt = objective, 0
        self.infeasibility = self.stationarity = 0
        for k in range(self.s.m):
            self.doubt += fabs(self.y[k] * self.residual[k])
            if not fabs(self.residual[k]) <= self.infeasibility:
                self.infeasibility = fabs(self.residual[k])
            i = self.s.n + k
            self._of(i).infeasibility = max(self._of(i).infeasibility, fabs(self.residual[k]))
        for k in range(self.s.n):
            if self.free[k]:
                self.stationarity = max(
                    self.stationarity, fabs(self.gradient[k] - self.z_lo[k] + self.z_hi[k]) / size
                )
            own = self.z_lo[k] * (self.x[k] - self.lo[k]) if self.z_lo[k] > 0 else 0
            own += self.z_hi[k] * (self.hi[k] - self.x[k]) if self.z_hi[k] > 0 else 0
            self._of(k).gap += own
            gap += own
        self.gap, self.complementarity = gap, gap / max(fabs(objective), 1)

    cdef void _lower_barrier(self) noexcept nogil:
        """Set each block's barrier for the next step: the longer its last step, the lower."""
        cdef double lead = LEAD * self.infeasibility * max(fabs(self.objective), 1)
        cdef double least_gap = max(USUAL_CUT * COMPLEMENTARY, min(lead, self.gap))
        cdef double least = least_gap / max(self.bounds, 1)
        cdef double share, length
        cdef Block* block
        cdef size_t k
        if self.blocks.size() > 1:
            least = max(least, AHEAD * self.gap / max(self.bounds, 1))
        for k in range(self.blocks.size()):
            block = &self.blocks[k]
            length = min(block.primal, block.dual)
            share = max((1 - length) * (1 - length), USUAL_CUT)
            if length > LONG_STEP and block.infeasibility < NEARLY_FEASIBLE:
                share = FAST_CUT
            block.barrier = max(share * block.gap / max(block.bounds, 1), least)

    cdef void _assemble(self) noexcept nogil:
        """Fill in the KKT matrix. A block that is not exact leaves out its concave terms.

        Those are the terms of the equations whose multipliers are negative.
        """
        cdef const int* slot = self.kkt.slot.data()
        cdef idx k, i, a, b
        cdef double coefficient
        set_to_zero(self.matrix)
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
                coefficient *= self.y[i] if self._of(self.s.n + i).is_exact else max(self.y[i], 0)
                entry[slot[3 * k + 2]] += (2 if a == b else 1) * coefficient
        for k in range(self.s.n):
            diagonal[self.kkt.rank[k]] += 1 if not self.free[k] else (
                2 * self.square[k]
                + self.z_lo[k] / (self.x[k] - self.lo[k])
                + self.z_hi[k] / (self.hi[k] - self.x[k])
            )

    cdef bint _factor(self) noexcept nogil:
        """Factor the KKT matrix with the right inertia. False if nothing gives it that.

        First the blocks at fault lose their concave terms, and only then is the whole diagonal
        raised. Raising it first would slow every feeder of a substation down to the pace of the
        worst.
        """
        cdef double added = self.damping, remembered
        cdef bint any_exact = False
        cdef size_t k
        for k in range(self.blocks.size()):
            self.blocks[k].is_exact = self.blocks[k].rest == 0
            self.blocks[k].rest = max(self.blocks[k].rest - 1, 0)
            any_exact |= self.blocks[k].is_exact
        while any_exact:
            self._assemble()
            if self._has_inertia(added):
                return True
            any_exact = self._drop_concave()
        self._assemble()
        while not self._has_inertia(added):
            remembered = self.convexify / SHIFT_DECAY if added == self.damping else 0
            added = max(remembered, LEAST_SHIFT, SHIFT_GROWTH * added)
            if added > MOST_SHIFT:
                return False
        self.convexify = added if added > self.damping else self.convexify / SHIFT_DECAY
        return True

    cdef bint _drop_concave(self) noexcept nogil:
        """Drop the concave terms of the blocks with too many negative pivots, or else of all.

        They are not tried in the next step either. Returns whether any block still has its own.
        """
        cdef const double* pivot = self.factors.data() + self.kkt.below.size()
        cdef bint blamed = False, any_exact = False
        cdef Block* block
        cdef idx k
        for k in range(<idx>self.blocks.size()):
            self.blocks[k].inertia = 0
        for k in range(self.kkt.size):
            self._of(k).inertia += (pivot[self.kkt.rank[k]] < 0) - (k >= self.s.n)
        for k in range(<idx>self.blocks.size()):
            blamed |= self.blocks[k].is_exact and self.blocks[k].inertia > 0
        for k in range(<idx>self.blocks.size()):
            block = &self.blocks[k]
            if block.is_exact and (block.inertia > 0 or not blamed):
                block.is_exact, block.rest = False, 1
            any_exact |= block.is_exact
        return any_exact

    cdef bint _has_inertia(self, double added) noexcept nogil:
        """Factor with `added` on the Hessian's diagonal, and keep that if the inertia is right."""
        cdef idx k, diagonal = self.kkt.below.size()
        copy_into(self.factors, self.matrix)
        self.is_factored = True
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
                self._of(k).barrier * (1 / (self.x[k] - self.lo[k]) - 1 / (self.hi[k] - self.x[k]))
                - self.gradient[k]
            )

    cdef void _solve(self) noexcept nogil:
        """Solve for the step that removes the residuals, refining while that helps."""
        cdef idx k
        cdef int _attempt
        cdef double miss, first = 0, last = INFINITY
        cdef double enough = ROUGH_SOLVE if self.infeasibility > SETTLED else FINE_SOLVE
        for k in range(self.s.m):
            self.side[self.kkt.rank[self.s.n + k]] = -self.residual[k]
        set_to_zero(self.step)
        copy_into(self.correction, self.side)
        for _attempt in range(MOST_SOLVES):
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
            copy_into(self.correction, self.side)
            self.kkt.subtract_product(self.matrix.data(), self.step.data(), self.correction.data())

    cdef void _move(self) noexcept nogil:
        """Step each block as far as keeps the point and the bounds' multipliers strictly inside."""
        cdef double reach, dx, below, above, moved
        cdef double* dz_lo = self.side.data()  # both are free until the next step
        cdef double* dz_hi = self.correction.data()
        cdef Block* block
        cdef idx k
        for k in range(<idx>self.blocks.size()):
            self.blocks[k].primal = self.blocks[k].dual = 1
        for k in range(self.s.n):
            block, dx = self._of(k), self.step[self.kkt.rank[k]]
            reach = min(max(LEAST_REACH, 1 - block.barrier), MOST_REACH)
            below, above = self.x[k] - self.lo[k], self.hi[k] - self.x[k]
            dz_lo[k] = (block.barrier - self.z_lo[k] * dx) / below - self.z_lo[k]
            dz_hi[k] = (block.barrier + self.z_hi[k] * dx) / above - self.z_hi[k]
            if block.primal * fabs(dx) > reach * (above if dx > 0 else below):
                block.primal = reach * (above if dx > 0 else below) / fabs(dx)
            if -block.dual * dz_lo[k] > reach * self.z_lo[k]:
                block.dual = -reach * self.z_lo[k] / dz_lo[k]
            if -block.dual * dz_hi[k] > reach * self.z_hi[k]:
                block.dual = -reach * self.z_hi[k] / dz_hi[k]
        for k in range(self.s.n):
            block = self._of(k)
            moved = self.x[k] + block.primal * self.step[self.kkt.rank[k]]
            if moved != self.lo[k] and moved != self.hi[k]:  # rounding can put it there
                self.x[k] = moved
            self.z_lo[k] += block.dual * dz_lo[k]
            self.z_hi[k] += block.dual * dz_hi[k]
        for k in range(self.s.n, self.kkt.size):
            self.y[k - self.s.n] += self._of(k).primal * self.step[self.kkt.rank[k]]
        self._count_short_steps()

    cdef void _count_short_steps(self) noexcept nogil:
        cdef Block* block
        cdef bint any_jammed = False
        cdef idx k
        self.short_steps = 0
        for k in range(<idx>self.blocks.size()):
            block = &self.blocks[k]
            block.short_steps = block.short_steps + 1 if block.primal < SHORT_STEP else 0
            self.short_steps = max(self.short_steps, block.short_steps)
            block.is_jammed = block.short_steps >= JAMMED and block.revivals < REVIVALS
            any_jammed |= block.is_jammed
        if any_jammed and self.blocks.size() > 1:
            self._revive()

    cdef void _revive(self) noexcept nogil:
        """Start the jammed blocks afresh from where they are, and leave the others alone."""
        cdef idx k
        for k in range(self.kkt.size):
            if self._of(k).is_jammed and k >= self.s.n:
                self.y[k - self.s.n] = 0
            elif self._of(k).is_jammed and self.free[k]:
                self._push_inside(k, self.lo[k], self.hi[k], REVIVING_PUSH)
        for k in range(<idx>self.blocks.size()):
            if self.blocks[k].is_jammed:
                self.blocks[k].short_steps = 0
                self.blocks[k].revivals += 1


include "variants.pxi"
