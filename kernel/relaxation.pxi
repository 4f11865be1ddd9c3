# The relaxation of a box: its numbers are filled in, it is solved, and its answer is checked.

cdef extern from "<chrono>" nogil:
    """
    static double steady_seconds() {
        auto now = std::chrono::steady_clock::now().time_since_epoch();
        return std::chrono::duration<double>(now).count();
    }
    """
    double steady_seconds()

# Between two looks at the clock and at Ctrl-C, the solver passes over about this many entries.
cdef idx STRIDE = 400_000
# An iteration on an n × n matrix costs about as much as n⁴ entries, divided by this.
cdef idx MATRIX_DISCOUNT = 20
# A solver's point with a scaled value beyond this has diverged, and is ignored.
cdef double DIVERGED = 1e20
# If the proven bound falls short of the target, the solver's estimate must next rise by this many
# times the shortfall, and by at least this share of itself.
cdef double OVERSHOOT = 1.01, LEAST_RISE = 1e-12


@cython.final
cdef class Task:
    cdef double[::1] lower, upper
    cdef const double[::1] box_lower, box_upper, square, slope, own_square, own_slope
    cdef const unsigned char[::1] hidden
    cdef double constant, scale, accuracy, feasibility, target, seconds
    cdef bint keep_bounds, is_loose, hides
    cdef int iterations

    def __init__(self, lower, upper, objective, reduced, bint keep_bounds, hidden=None):
        self.box_lower, self.box_upper = self.lower, self.upper = lower, upper
        self.square, self.slope, self.constant = objective
        self.own_square, self.own_slope, self.scale = reduced
        self.keep_bounds, self.hidden, self.hides = keep_bounds, hidden, hidden is not None

    def aim(self, how, double seconds, int iterations):
        self.accuracy, self.feasibility, self.target, box = how
        self.seconds, self.iterations, self.is_loose = seconds, iterations, box is not None
        if self.is_loose:
            self.box_lower, self.box_upper = box
        return self


@cython.final
cdef class Answer:
    cdef readonly object numbers
    cdef double* x
    cdef double* slope
    cdef double* error
    cdef double* square
    cdef double* z
    cdef double* defining
    cdef idx size
    cdef readonly double value, constant
    cdef readonly bint has_point, solved, is_ray

    def __init__(self, idx size, idx rows, idx definitions):
        self.size, self.numbers = size, np.empty(4 * size + rows + definitions + 1)
        cdef double[::1] numbers = self.numbers
        self.x = &numbers[0]
        self.square, self.slope = self.x + size, self.x + 2 * size
        self.error, self.z = self.x + 3 * size, self.x + 4 * size
        self.defining = self.z + rows

    cdef double bound(self, const double* lo, const double* hi) noexcept nogil:
        cdef double least = _box_least(self.size, self.square, self.slope, self.error, lo, hi)
        least = _sum_down(least, self.constant)
        if self.is_ray:
            return INFINITY if least > 0 else -INFINITY
        return least


@cython.final
cdef class Relaxation:
    cdef ReducedSystem system
    cdef Envelopes envelopes
    cdef Solver solver
    cdef const idx[::1] start, column, box_column, cone_sizes, orders, kept
    cdef const double[::1] box_sign
    cdef double[::1] value, rhs, entry, side
    cdef idx size, equalities, first_envelope, first_box, work
    cdef vector[double] origin, low, high, own_x, on_rows, from_box, scratch
    cdef readonly object entries, sides

    def __init__(self, ReducedSystem system, rows, const idx[::1] orders, const idx[::1] kept):
        self.system, self.orders, self.kept = system, orders, kept
        self.start, self.column, self.value = rows.matrix
        self.rhs, self.envelopes, self.cone_sizes = rows.rhs, rows.envelopes, rows.cone_sizes
        self.box_column, self.box_sign = rows.box_column, rows.box_sign
        self.equalities, self.first_envelope = rows.equalities, len(rows.source)
        self.first_box, self.size = rows.box.start, system.position.shape[0]
        self.entry = self.entries = np.empty(len(system.indices))
        self.side = self.sides = np.empty(self.rhs.shape[0])
        cdef idx k, largest = 0
        self.work = self.entry.shape[0] + 1
        for k in range(orders.shape[0]):
            largest = max(largest, orders[k] * orders[k])
            self.work += orders[k] * orders[k] * orders[k] * orders[k] // MATRIX_DISCOUNT
        self.origin.resize(self.size)
        self.from_box.resize(self.size)
        self.scratch.resize(max(self.size, largest))
        self.on_rows.resize(self.rhs.shape[0] + 1)
        self.low.resize(kept.shape[0] + 1)
        self.high.resize(self.low.size())
        self.own_x.resize(self.low.size())

    def use(self, Layout layout):
        self.solver = Solver(layout)

    def set_box(self, const double[::1] lower, const double[::1] upper):
        cdef double largest
        with nogil:
            largest = self._set_box(&lower[0], &upper[0])
        return largest

    def solve(self, Task task):
        cdef Answer answer = self._blank()
        with nogil:
            self._solve(task, answer)
        return answer

    def check(self, Task task, const double[::1] x, const double[::1] z, solved, is_ray):
        cdef Answer answer = self._blank()
        cdef idx k
        answer.solved, answer.is_ray = solved, is_ray
        for k in range(z.shape[0]):
            answer.z[k] = z[k]
        with nogil:
            self._check(task, &x[0], answer)
        return answer

    cdef Answer _blank(self):
        return Answer(self.size, self.rhs.shape[0], self.system.definition_rhs.shape[0])

    cdef double _set_box(self, const double* lo, const double* hi) noexcept nogil:
        cdef double largest = 0
        cdef idx k, j, first = self.first_envelope
        for k in range(self.box_column.shape[0]):
            j = self.box_column[k]
            self.rhs[self.first_box + k] = hi[j] if self.box_sign[k] > 0 else -lo[j]
        self.envelopes.fill(lo, hi, &self.value[0] + self.start[first], &self.rhs[0] + first)
        self.system.expand(NULL, lo, hi, self.origin.data())
        self.system.reduce(&self.value[0], &self.rhs[0], self.origin.data(), self.entry, self.side)
        for k in range(self.side.shape[0]):
            largest = max(largest, self.side[k])
        return largest

    cdef int _solve(self, Task task, Answer answer) except -1 nogil:
        """Solve, and prove a bound from the multipliers.

        The solver stops early once it estimates that the bound has passed the target, or that there
        is no point. If the proof falls short of that estimate, it goes on with a higher goal.
        """
        cdef double deadline = steady_seconds() + task.seconds, proven
        cdef Goal goal = self._load(task)
        cdef Ending ending
        while True:
            ending = self._advance(goal, task.iterations, deadline)
            self.solver.solution(ending <= UNFINISHED, self.own_x.data(), answer.z)
            answer.solved, answer.is_ray = ending == SOLVED, ending == INFEASIBLE
            self._check(task, self.own_x.data(), answer)
            if ending != ABOVE_TARGET and ending != INFEASIBLE:
                return 0
            proven = answer.bound(&task.box_lower[0], &task.box_upper[0])
            if proven >= task.target:
                return 0
            if ending == INFEASIBLE:
                goal.ray = 2 * self.solver.ray
            else:
                goal.bound = self.solver.bound + LEAST_RISE * fabs(self.solver.bound)
                goal.bound += OVERSHOOT * (task.target - proven) / task.scale

    cdef Goal _load(self, Task task) noexcept nogil:
        cdef idx k
        for k in range(self.kept.shape[0]):
            self.low[k], self.high[k] = task.box_lower[self.kept[k]], task.box_upper[self.kept[k]]
        self.solver.load(
            &self.entry[0], &self.side[0], &task.own_square[0], &task.own_slope[0],
            self.low.data(), self.high.data(), task.is_loose,
        )
        cdef double above = INFINITY
        if task.target < INFINITY:
            above = (task.target - _cost(task, self.origin.data())) / task.scale
        return Goal(task.accuracy / task.scale, task.feasibility, above, 0)

    cdef Ending _advance(self, Goal goal, int most, double deadline) except? STUCK nogil:
        """Iterate up to `most` times in all, looking at the clock and at Ctrl-C in between."""
        cdef int stride = max(1, STRIDE // self.work), count
        cdef Ending ending
        while True:
            count = min(stride, most - self.solver.iterations)
            ending = self.solver.advance(count, goal)
            if ending != UNFINISHED or count <= 0 or steady_seconds() >= deadline:
                return ending
            with gil:
                PyErr_CheckSignals()

    cdef void _check(self, Task task, const double* own_x, Answer answer) noexcept nogil:
        """Complete the solver's point, and make a Lagrangian of its multipliers in `answer.z`."""
        cdef idx k
        answer.has_point, answer.value = not answer.is_ray, NAN
        for k in range(self.kept.shape[0]):
            answer.has_point &= fabs(own_x[k]) < DIVERGED
        if answer.has_point:
            self.system.expand(own_x, &task.lower[0], &task.upper[0], answer.x)
            answer.value = _cost(task, answer.x)
        self._make_dual_feasible(answer.z)
        for k in range(self.rhs.shape[0]):
            answer.z[k] *= 1 if answer.is_ray else task.scale
            if task.hides and task.hidden[k]:
                answer.z[k] = 0
        self._lagrangian(task, answer)

    cdef void _make_dual_feasible(self, double* z) noexcept nogil:
        """Move the multipliers into their cones. Only then does their Lagrangian give a bound."""
        cdef idx k, at = self.first_box + self.box_column.shape[0]
        for k in range(self.rhs.shape[0]):
            if not isfinite(z[k]) or (self.equalities <= k < at and z[k] < 0):
                z[k] = 0
        for k in range(self.cone_sizes.shape[0]):
            _into_cone(z + at, self.cone_sizes[k])
            at += self.cone_sizes[k]
        for k in range(self.orders.shape[0]):
            _into_semidefinite(z + at, self.orders[k], self.scratch.data())
            at += self.orders[k] * (self.orders[k] + 1) // 2

    cdef void _lagrangian(self, Task task, Answer answer) noexcept nogil:
        """Add up the answer's Lagrangian: the objective, plus each row times its multiplier.

        The rows that state the box are left out unless the task keeps them, since minimising over
        the box does their job at least as well.
        """
        cdef idx k, rows = self.rhs.shape[0]
        cdef Sum total = Sum(answer.slope, answer.error, 0 if answer.is_ray else task.constant, 0)
        for k in range(self.size):
            answer.square[k] = 0 if answer.is_ray else task.square[k]
            answer.slope[k] = 0 if answer.is_ray else task.slope[k]
            answer.error[k] = self.from_box[k] = 0
        for k in range(rows):
            self.on_rows[k] = answer.z[k]
        for k in range(0 if task.keep_bounds else self.box_column.shape[0]):
            self.from_box[self.box_column[k]] -= self.box_sign[k] * answer.z[self.first_box + k]
            self.on_rows[self.first_box + k] = 0
        _add_rows(
            &total, rows, &self.start[0], &self.column[0], &self.value[0], &self.rhs[0],
            self.on_rows.data(),
        )
        for k in range(self.size):
            self.scratch[k] = answer.slope[k]
        self.system._eliminate(self.scratch.data(), self.from_box.data(), answer.defining)
        _add_rows(
            &total, self.system.definition_rhs.shape[0], &self.system.definition_start[0],
            &self.system.definition_column[0], &self.system.definition_value[0],
            &self.system.definition_rhs[0], answer.defining,
        )
        answer.constant = _constant(&total)


cdef double _cost(Task task, const double* x) noexcept nogil:
    cdef double total = 0
    cdef idx j
    for j in range(task.slope.shape[0]):
        total += (task.square[j] * x[j] + task.slope[j]) * x[j]
    return total + task.constant
