# A primal-dual interior-point method for the conic relaxation of a box.
#
# It minimises Σ square x² + slope x under A x + s = rhs, with the slacks s in cones, by Mehrotra's
# predictor and corrector. z are the rows' multipliers, and the gap is s·z. Short inequalities and
# cones are folded into the Hessian, so that on a tree the linear system has almost no fill. Every
# iterate's multipliers give a bound over the box, so a solve ends as soon as that bound is good
# enough. What it estimates here is proven afterwards, in relaxation.pxi.

# Each pivot is moved this far from zero, so that the system can be factored without pivoting.
cdef double SHIFT = 1e-9
# For estimating the bound, each variable's range is cut to this distance from zero.
cdef double WIDEST = 1e3
# For choosing the starting point, each variable's range is cut to this distance from zero.
cdef double START = 4
# At the start, each slack is at least this share of how much the box lets its row vary. The second
# value is for a loose box: one that has not been narrowed to the points that matter.
cdef double ROOM = 0.03, LOOSE_ROOM = 0.5
# At the start, the gap is this many times what the box lets the cost vary, or more on a large
# problem. The second value is again for a loose box.
cdef double CENTRE = 3, LOOSE_CENTRE = 1000
# A step goes this share of the way to the cone's boundary.
cdef double STEP = 0.98
# A solve has stalled once its two step lengths add up to less than STALLED_STEPS, or its gap is far
# smaller than asked. It then counts as solved if it is within STALLED times the accuracy.
cdef double STALLED = 30, STALLED_STEPS = 0.08
# A Newton step is refined, up to REFINEMENTS times, while rounding has left an error of this share
# of the residual that the step should remove. An error below SOLVE_NOISE is never refined.
cdef double SPOILT = 0.1, SOLVE_NOISE = 1e-12
cdef int REFINEMENTS = 3
# The starting slacks and gap are at least this, even if the box is a point.
cdef double LEAST_START = 1e-9
# Moving a matrix inside its cone is given up at this shift, which only NaN would reach.
cdef double LARGEST_SHIFT = 1e30
# A proof of infeasibility must clear this share of the right sides, or rounding may explain it.
cdef double RAY_MARGIN = 1e-9
# The corrector aims at no less than this share of the present gap, so as to stay off the boundary.
cdef double LEAST_CENTRING = 1e-4
# The solver is stuck after this many steps in a row that are shorter than SHORT_STEP.
cdef int MOST_SHORT_STEPS = 8
cdef double SHORT_STEP = 1e-3

cdef enum Ending:
    STUCK = -1
    UNFINISHED = 0
    SOLVED = 1
    ABOVE_TARGET = 2
    INFEASIBLE = 3


cdef struct Goal:  # when to stop
    double accuracy, feasibility  # solved, once the gap and the residuals are below these
    double bound, ray  # or sooner, once the solver's `bound` or `ray` has passed its value here


@cython.final
cdef class Solver:
    cdef Layout layout
    cdef Pattern kkt
    # By rank in the linear system. `pull` is the Lagrangian's gradient.
    cdef vector[double] square, slope, lo, hi, x, pull, step, error
    # By entry of A, and then by row. `miss` is A x + s - rhs. cones.pxi explains `aim` and D.
    cdef vector[double] value, rhs, s, z, miss, ds, dz, aim, scaled, moved, image
    cdef vector[double] scaling, matrix, work
    cdef double cost, infeasibility, gap
    cdef double primal, dual  # the lengths of the last step in s and in z, from 0 to 1
    cdef double bound, ray  # what the multipliers give over the box, without any safe rounding
    cdef double best_bound
    cdef vector[double] best_z  # the multipliers that gave it
    cdef bint curved  # whether the cost has squares, which makes both step lengths the same
    cdef int short_steps
    cdef int iterations

    def __init__(self, Layout layout):
        self.layout, self.kkt = layout, layout.pattern
        self.square.resize(self.kkt.size + 1)
        self.slope.resize(self.kkt.size + 1)
        self.lo.resize(self.kkt.size + 1)
        self.hi.resize(self.kkt.size + 1)
        self.x.resize(self.kkt.size + 1)
        self.pull.resize(self.kkt.size + 1)
        self.step.resize(self.kkt.size + 1)
        self.error.resize(self.kkt.size + 1)
        self.rhs.resize(layout.rows + 1)
        self.s.resize(layout.rows + 1)
        self.z.resize(layout.rows + 1)
        self.miss.resize(layout.rows + 1)
        self.ds.resize(layout.rows + 1)
        self.dz.resize(layout.rows + 1)
        self.aim.resize(layout.rows + 1)
        self.scaled.resize(layout.rows + 1)
        self.moved.resize(layout.rows + 1)
        self.image.resize(layout.rows + 1)
        self.best_z.resize(layout.rows + 1)
        self.matrix.resize(self.kkt.below.size() + self.kkt.size + 1)
        self.value.resize(layout.column.size() + 1)
        self.scaling.resize(layout.scalings + 1)
        self.work.resize(layout.work + 1)

    cdef void load(
        self, const double* value, const double* rhs, const double* square, const double* slope,
        const double* lower, const double* upper, bint loose,
    ) noexcept nogil:
        """Begin a solve. The box is no constraint: it gives the start, and the bound's estimate."""
        cdef int j, k
        for k in range(<int>self.layout.source.size()):
            self.value[k] = value[self.layout.source[k]]
        for k in range(self.layout.rows):
            self.rhs[k] = rhs[k]
        self.curved, self.iterations, self.short_steps = False, 0, 0
        self.primal = self.dual = 1
        self.best_bound = -INFINITY
        for j in range(self.layout.n):
            k = self.kkt.rank[j]
            self.square[k], self.slope[k] = square[j], slope[j]
            self.lo[k] = max(lower[j], min(upper[j], 0) - WIDEST)
            self.hi[k] = min(upper[j], max(lower[j], 0) + WIDEST)
            self.curved |= square[j] > 0
        if loose:
            self._start(LOOSE_ROOM, LOOSE_CENTRE)
        else:
            self._start(ROOM, max(CENTRE, sqrt(self.layout.degree) / 4))
        self._evaluate()

    cdef Ending advance(self, int iterations, Goal goal) noexcept nogil:
        """Iterate until the goal's accuracy and feasibility hold, or its bound or ray is passed."""
        cdef Ending ending = self._ending(goal)
        while ending == UNFINISHED and iterations > 0:
            iterations -= 1
            ending = self._ending(goal) if self._iterate() else STUCK
        return ending

    cdef void solution(self, bint best, double* x, double* z) noexcept nogil:
        """The last point, and its multipliers or those that gave the `best` bound so far."""
        cdef int k
        for k in range(self.layout.n):
            x[k] = self.x[self.kkt.rank[k]]
        for k in range(self.layout.rows):
            z[k] = self.best_z[k] if best and self.best_bound > -INFINITY else self.z[k]

    cdef Ending _ending(self, Goal goal) noexcept nogil:
        if not isfinite(self.bound + self.infeasibility):
            return STUCK
        if self.bound > goal.bound:
            return ABOVE_TARGET
        if self.ray > goal.ray:
            return INFEASIBLE
        if self.infeasibility > goal.feasibility:
            return UNFINISHED
        # Rounding ends all progress once the gap is spent, or the steps have become short.
        cdef bint stalled = (
            STALLED * self.gap <= goal.accuracy or self.primal + self.dual < STALLED_STEPS
        )
        cdef double left = max(self.cost - self.bound, self.gap) / (STALLED if stalled else 1)
        return SOLVED if left <= goal.accuracy else UNFINISHED

    cdef void _start(self, double share, double times) noexcept nogil:
        """Start in the middle of the box, with slacks and gap in proportion to its widths.

        A small box then takes no more iterations than a large one. `share` is a ROOM and `times` a
        CENTRE.
        """
        cdef double* width = self.pull.data()
        cdef double* room = self.scaled.data()
        cdef double centre = 0, low, high, spread
        cdef int i, k
        cdef Cone cone
        for k in range(self.kkt.size):
            low = max(self.lo[k], min(self.hi[k], 0) - START)
            high = min(self.hi[k], max(self.lo[k], 0) + START)
            self.x[k], width[k] = (low + high) / 2, high - low
            centre += (fabs(self.slope[k]) + self.square[k] * (fabs(low) + fabs(high))) * width[k]
        centre = times * max(centre, LEAST_START) / max(self.layout.degree, 1)
        for i in range(self.layout.rows):
            self.s[i], self.z[i], room[i] = self.rhs[i], 0, LEAST_START
            for k in range(self.layout.start[i], self.layout.start[i + 1]):
                self.s[i] -= self.value[k] * self.x[self.layout.column[k]]
                room[i] += share * fabs(self.value[k]) * width[self.layout.column[k]]
        for i in range(self.layout.scalars):
            self.s[i] = 0 if i < self.layout.equalities else max(fabs(self.s[i]), room[i])
            self.z[i] = 0 if i < self.layout.equalities else centre / self.s[i]
        for cone in self.layout.cones:
            spread = 0
            for i in range(cone.first, cone.first + cone.size):
                spread = max(spread, room[i])
            self._start_cone(cone, spread, centre)

    cdef void _start_cone(self, Cone cone, double room, double centre) noexcept nogil:
        """Move the slack inside by `room`, and set its multiplier to `centre` times its inverse."""
        cdef double* s = &self.s[cone.first]
        cdef double* z = &self.z[cone.first]
        cdef double norm = 0
        cdef int i
        if cone.order:
            while not psd_scale(s, z, cone.order, self.work.data()) and room < LARGEST_SHIFT:
                for i in range(cone.order):
                    s[i * (i + 3) // 2] += room
                room *= 2
            for i in range(cone.order):
                s[i * (i + 3) // 2] += room
            psd_scale(s, z, cone.order, self.work.data())
            _pack_symmetric_part(self.work.data(), cone.order, z)
            for i in range(cone.size):
                z[i] *= centre
            return
        for i in range(1, cone.size):
            norm += s[i] * s[i]
        s[0] = max(s[0], sqrt(norm) + room)
        for i in range(cone.size):
            z[i] = (-centre if i else centre) * s[i] / (s[0] * s[0] - norm)

    cdef void _evaluate(self) noexcept nogil:
        """Compute the residuals, and estimate what the multipliers show over the box.

        That is the lower `bound` or, if `ray` is positive, that the box has no feasible point.
        """
        cdef const int* start = self.layout.start.data()
        cdef const int* column = self.layout.column.data()
        cdef const double* value = self.value.data()
        cdef double* x = self.x.data()
        cdef double* pull = self.pull.data()
        cdef double total, z, sides = 0, worst = 0, gap = 0, cost = 0, bound = 0, ray = 0
        cdef int i, k
        for k in range(self.kkt.size):
            pull[k] = 0
        for i in range(self.layout.rows):
            total, z = self.s[i] - self.rhs[i], self.z[i]
            for k in range(start[i], start[i + 1]):
                total += value[k] * x[column[k]]
                pull[column[k]] += value[k] * z
            self.miss[i], worst = total, max(worst, fabs(total))
            sides, gap = sides + self.rhs[i] * z, gap + self.s[i] * z
        for k in range(self.kkt.size):
            ray += min(pull[k] * self.lo[k], pull[k] * self.hi[k])
            pull[k] += self.slope[k]
            bound += _least(self.square[k], pull[k], self.lo[k], self.hi[k])
            cost += (self.square[k] * x[k] + self.slope[k]) * x[k]
            pull[k] += 2 * self.square[k] * x[k]
        self.cost, self.bound = cost, bound - sides
        self.ray = ray - sides - RAY_MARGIN * fabs(sides)
        self.infeasibility, self.gap = worst, gap
        if self.bound > self.best_bound:
            self.best_bound = self.bound
            copy_into(self.best_z, self.z)

    cdef bint _iterate(self) noexcept nogil:
        """One step: predict with no barrier, correct towards the centre, and move.

        False if stuck.
        """
        cdef int i
        cdef double after = 0
        self.iterations += 1
        if not self._assemble():
            return False
        self.kkt.factor_signed(self.matrix.data(), self.layout.negative.data(), SHIFT)
        self._apply(self.miss.data(), self.scaled.data())
        for i in range(self.layout.rows):
            self.aim[i] = -self.z[i]
        self._direction()
        self._step_lengths()
        for i in range(self.layout.equalities, self.layout.rows):
            after += (self.s[i] + self.primal * self.ds[i]) * (self.z[i] + self.dual * self.dz[i])
        after = min(max(after / (self.gap + NEVER_ZERO), 0), 1)
        cdef double centring = max(after * after * after, LEAST_CENTRING)  # Mehrotra's rule
        self._correct(centring * self.gap / max(self.layout.degree, 1))
        self._direction()
        for _ in range(REFINEMENTS):
            if not self._refine():
                break
        self._step_lengths()
        self.primal, self.dual = STEP * self.primal, STEP * self.dual
        for i in range(self.kkt.size):
            self.x[i] += 0 if self.layout.negative[i] else self.primal * self.step[i]
        for i in range(self.layout.rows):
            self.s[i] += self.primal * self.ds[i]
            self.z[i] += self.dual * self.dz[i]
        self._evaluate()
        self.short_steps = self.short_steps + 1 if max(self.primal, self.dual) < SHORT_STEP else 0
        return self.short_steps < MOST_SHORT_STEPS

    cdef bint _assemble(self) noexcept nogil:
        """The Hessian plus Aᵀ D A, bordered by the equalities and the long inequalities."""
        cdef const int* slot = self.kkt.slot.data()
        cdef const int* start = self.layout.start.data()
        cdef const double* value = self.value.data()
        cdef int i, k, m, own
        cdef double weight
        cdef Cone cone
        set_to_zero(self.matrix)
        cdef double* entry = self.matrix.data()
        cdef double* diagonal = entry + self.kkt.below.size()
        for k in range(self.kkt.size):
            diagonal[k] = 2 * self.square[k]
        for i in range(self.layout.scalars):
            own = self.layout.own[i]
            if own >= 0:
                diagonal[own] = 0 if i < self.layout.equalities else -self.s[i] / self.z[i]
                for k in range(start[i], start[i + 1]):
                    entry[slot[0]] += value[k]
                    slot += 1
                continue
            weight = self.z[i] / self.s[i]
            for k in range(start[i], start[i + 1]):
                for m in range(start[i], k + 1):
                    entry[slot[0]] += weight * value[k] * value[m]
                    slot += 1
        for cone in self.layout.cones:
            if not self._assemble_cone(cone, entry, slot):
                return False
            slot += cone.width * (cone.width + 1) // 2
        return True

    cdef inline bint _assemble_cone(self, Cone cone, double* entry, const int* slot) noexcept nogil:
        cdef int size = cone.size, i, j, k
        cdef double* w = &self.scaling[cone.scaling]
        cdef const int* start = &self.layout.start[cone.first]
        cdef double* block = self.work.data()  # its rows as dense columns, then D times each
        cdef double* image = block + cone.width * size
        if not (
            psd_scale(&self.s[cone.first], &self.z[cone.first], cone.order, w) if cone.order
            else soc_scale(&self.s[cone.first], &self.z[cone.first], size, w, w + size)
        ):
            return False
        for k in range(cone.width * size):
            block[k] = 0
        for i in range(size):
            for k in range(start[i], start[i + 1]):
                block[self.layout.local[k] * size + i] = self.value[k]
        for k in range(cone.width):
            if cone.order:
                psd_apply_sparse(w, cone.order, block + k * size, image, image + size)
            else:
                soc_apply(w, w[size], size, block + k * size, image)
            for i in range(size):
                for j in range(start[i], start[i + 1]):
                    if self.layout.local[j] <= k:
                        entry[slot[self.layout.local[j]]] += self.value[j] * image[i]
            slot += k + 1
        return True

    cdef void _apply(self, const double* v, double* out) noexcept nogil:
        """out = D v, on all rows but the equalities."""
        cdef int i
        cdef double* w
        cdef Cone cone
        for i in range(self.layout.equalities, self.layout.scalars):
            out[i] = v[i] * self.z[i] / self.s[i]
        for cone in self.layout.cones:
            w = &self.scaling[cone.scaling]
            if cone.order:
                psd_apply(w, cone.order, v + cone.first, out + cone.first, self.work.data())
            else:
                soc_apply(w, w[cone.size], cone.size, v + cone.first, out + cone.first)

    cdef void _correct(self, double centre) noexcept nogil:
        """Set `aim` so that each s z moves to `centre`, allowing for the predicted ds and dz."""
        cdef int i
        cdef double* w
        cdef Cone cone
        for i in range(self.layout.equalities, self.layout.scalars):
            self.aim[i] = (centre - self.ds[i] * self.dz[i]) / self.s[i] - self.z[i]
        for cone in self.layout.cones:
            i, w = cone.first, &self.scaling[cone.scaling]
            if cone.order:
                psd_aim(
                    w, cone.order, &self.ds[i], &self.dz[i], centre, &self.aim[i], self.work.data()
                )
            else:
                soc_aim(
                    w, w[cone.size], cone.size, &self.s[i], &self.z[i], &self.ds[i], centre,
                    &self.aim[i], self.work.data(),
                )

    cdef void _direction(self) noexcept nogil:
        """The Newton step for dz = aim - D ds."""
        cdef const int* start = self.layout.start.data()
        cdef const int* column = self.layout.column.data()
        cdef const int* own = self.layout.own.data()
        cdef const double* value = self.value.data()
        cdef double* step = self.step.data()
        cdef int equalities = self.layout.equalities, scalars = self.layout.scalars, i, k
        cdef double total
        for k in range(self.kkt.size):
            step[k] = -self.pull[k]
        for i in range(self.layout.rows):
            if i < equalities:
                step[own[i]] = -self.miss[i]
            elif i < scalars and own[i] >= 0:
                step[own[i]] = -self.miss[i] - self.aim[i] * self.s[i] / self.z[i]
            else:
                total = self.aim[i] + self.scaled[i]
                for k in range(start[i], start[i + 1]):
                    step[column[k]] -= value[k] * total
        self.kkt.solve(self.matrix.data(), step)
        for i in range(equalities, self.layout.rows):
            total = -self.miss[i]
            for k in range(start[i], start[i + 1]):
                total -= value[k] * step[column[k]]
            self.ds[i] = total
        self._apply(self.ds.data(), self.dz.data())
        for i in range(self.layout.rows):
            self.dz[i] = step[own[i]] if i < scalars and own[i] >= 0 else self.aim[i] - self.dz[i]

    cdef bint _refine(self) noexcept nogil:
        """Correct the step if rounding has spoilt it, as it does once D is huge."""
        cdef const int* start = self.layout.start.data()
        cdef const int* column = self.layout.column.data()
        cdef const int* own = self.layout.own.data()
        cdef double* error = self.error.data()
        cdef int equalities = self.layout.equalities, scalars = self.layout.scalars, i, k
        cdef double worst = 0, before = 0, total
        for k in range(self.kkt.size):
            error[k] = -self.pull[k] - 2 * self.square[k] * self.step[k]
            before = max(before, fabs(self.pull[k]))
        for i in range(self.layout.rows):
            total = -self.miss[i]
            for k in range(start[i], start[i + 1]):
                error[column[k]] -= self.value[k] * self.dz[i]
                total -= self.value[k] * self.step[column[k]]
            if i < equalities:
                error[own[i]], before = total, max(before, fabs(self.miss[i]))
        for k in range(self.kkt.size):
            worst = max(worst, fabs(error[k]))
        if not worst > SPOILT * before + SOLVE_NOISE:
            return False
        self.kkt.solve(self.matrix.data(), error)
        for k in range(self.kkt.size):
            self.step[k] += error[k]
        for i in range(equalities, self.layout.rows):
            self.moved[i] = 0
            for k in range(start[i], start[i + 1]):
                self.moved[i] += self.value[k] * error[column[k]]
            self.ds[i] -= self.moved[i]
        self._apply(self.moved.data(), self.image.data())
        for i in range(self.layout.rows):
            self.dz[i] += error[own[i]] if i < scalars and own[i] >= 0 else self.image[i]
        return True

    cdef void _step_lengths(self) noexcept nogil:
        self.primal = self._reach(self.s.data(), self.ds.data())
        self.dual = self._reach(self.z.data(), self.dz.data())
        if self.curved:
            self.primal = self.dual = min(self.primal, self.dual)

    cdef double _reach(self, const double* v, const double* step) noexcept nogil:
        """The longest step, up to 1, that keeps v inside all its cones."""
        cdef double length = 1
        cdef int i
        cdef Cone cone
        for i in range(self.layout.equalities, self.layout.scalars):
            if v[i] + length * step[i] < 0:
                length = -v[i] / step[i]
        for cone in self.layout.cones:
            i = cone.first
            if cone.order:
                length = psd_reach(v + i, step + i, cone.order, length, self.work.data())
            else:
                length = soc_reach(v + i, step + i, cone.size, length)
        return length
