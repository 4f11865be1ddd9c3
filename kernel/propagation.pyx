"""Interval propagation through linear rows, cone surfaces, cones and products.

Each constraint bounds each of its variables by the ranges of the others: x + y = 5 with y in [1, 2]
puts x in [3, 4]. That is repeated until little changes. All rounding is outward, so no feasible
point is ever lost.
"""

import numpy as np

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport ceil, floor, isinf

include "vectors.pxi"
include "rounding.pxi"

# A variable's constraints are visited again only if its interval has shrunk by this share.
cdef double WORTHWHILE = 0.01
# An interval this narrow, relative to its size, is as good as a point.
cdef double NARROW = 1e-10
# The constraints are swept up the tree and down again this often at most.
cdef int ROUNDS = 30


cdef struct Box:
    double* lo
    double* hi
    const double* row_lo
    const double* row_hi
    const unsigned char* integer
    idx* changed  # by variable: the clock at its last worthwhile change
    idx clock  # counts the visits to constraints
    bint moved
    bint empty


cdef inline void _narrow(Box* box, idx j, double lo, double hi) noexcept nogil:
    """Intersect variable j with [lo, hi]. A NaN bound compares false, so it is ignored."""
    cdef double old_lo = box.lo[j], old_hi = box.hi[j], width = old_hi - old_lo
    if not (lo > old_lo or hi < old_hi):
        return
    lo, hi = lo if lo > old_lo else old_lo, hi if hi < old_hi else old_hi
    if box.integer[j]:
        lo, hi = ceil(lo), floor(hi)
    if lo > hi:
        box.empty = True
        return
    box.lo[j], box.hi[j] = lo, hi
    if isinf(width) or (
        hi - lo < (1 - WORTHWHILE) * width and width > NARROW * (fabs(lo) + fabs(hi))
    ):
        box.changed[j], box.moved = box.clock, True


cdef inline double _times(double a, double b) noexcept nogil:
    return 0 if a == 0 or b == 0 else a * b


cdef inline double _least_square(Box* box, idx j) noexcept nogil:
    cdef double nearest = max(box.lo[j], -box.hi[j], 0)
    return nearest * nearest


cdef inline double _most_square(Box* box, idx j) noexcept nogil:
    return max(box.lo[j] * box.lo[j], box.hi[j] * box.hi[j])


cdef inline void _square_within(Box* box, idx j, double lo, double hi) noexcept nogil:
    """Impose lo <= x² <= hi, which may leave a hole around zero."""
    cdef double inner = _down(sqrt(lo)) if lo > 0 else 0, outer = _up(sqrt(max(hi, 0)))
    if hi < 0:
        box.empty = True
    _narrow(
        box, j, inner if box.lo[j] > -inner else -outer, -inner if box.hi[j] < inner else outer
    )


cdef inline void _factor_within(
    Box* box, idx j, idx other, double lo, double hi
) noexcept nogil:
    """Impose lo <= x_j x_other <= hi."""
    cdef double near = box.lo[other], far = box.hi[other]
    if near < 0 < far or near == far == 0:
        return
    if near < 0:
        lo, hi, near, far = -hi, -lo, -far, -near
    near = fabs(near)  # never -0.0
    _narrow(box, j, _down(lo / (far if lo > 0 else near)), _up(hi / (far if hi < 0 else near)))


cdef void _surface(Box* box, const idx* at, double k, bint convex) noexcept nogil:
    """x² + y² = k u v for at = (u, v, x, y), or only <= if `convex`."""
    cdef idx u = at[0], v = at[1], x = at[2], y = at[3]
    cdef double lo = _down(_least_square(box, x) + _least_square(box, y)) / k
    cdef double hi = INFINITY if convex else _up(_most_square(box, x) + _most_square(box, y)) / k
    _factor_within(box, v, u, lo, hi)
    _factor_within(box, u, v, lo, hi)
    lo = 0 if convex else _down(k * _times(box.lo[u], box.lo[v]))
    hi = _up(k * _times(box.hi[u], box.hi[v]))
    _square_within(box, x, lo - _up(_most_square(box, y)), hi - _down(_least_square(box, y)))
    _square_within(box, y, lo - _up(_most_square(box, x)), hi - _down(_least_square(box, x)))


cdef void _cone(Box* box, const idx* at, idx size, double k) noexcept nogil:
    """Σ x² <= k u v for at = (u, v, x...)."""
    cdef double least = 0, most = _up(k * _times(box.hi[at[0]], box.hi[at[1]]))
    cdef idx i
    for i in range(2, size):
        least += _least_square(box, at[i])
    least *= 1 - ROUND - size * ULP
    _factor_within(box, at[0], at[1], least / k, INFINITY)
    _factor_within(box, at[1], at[0], least / k, INFINITY)
    for i in range(2, size):
        _square_within(box, at[i], 0, most - least + _up(_least_square(box, at[i])))


cdef void _product(Box* box, const idx* at, double k) noexcept nogil:
    """z = k x y for at = (z, x, y) and k > 0."""
    cdef idx z = at[0], x = at[1], y = at[2]
    cdef double a = _times(box.lo[x], box.lo[y]), b = _times(box.lo[x], box.hi[y])
    cdef double c = _times(box.hi[x], box.lo[y]), d = _times(box.hi[x], box.hi[y])
    if x == y:
        _narrow(box, z, _down(k * _least_square(box, x)), _up(k * _most_square(box, x)))
        _square_within(box, x, _down(box.lo[z] / k), _up(box.hi[z] / k))
        return
    _narrow(box, z, _down(k * min(a, b, c, d)), _up(k * max(a, b, c, d)))
    _factor_within(box, x, y, box.lo[z] / k, box.hi[z] / k)
    _factor_within(box, y, x, box.lo[z] / k, box.hi[z] / k)


cdef void _row(
    Box* box, const idx* at, const double* a, idx size, double lo, double hi, double* after
) noexcept nogil:
    """Impose lo <= a·x <= hi.

    Each term is bounded by the sum of those before it and of those after it, which are kept in
    `after`. Subtracting the term from a total instead would lose all accuracy if it is wide.
    """
    cdef double pad = ROUND + size * ULP, least, most
    cdef idx i
    after[2 * size] = after[2 * size + 1] = 0
    for i in range(size - 1, -1, -1):
        least, most = a[i] * box.lo[at[i]], a[i] * box.hi[at[i]]
        if a[i] < 0:
            least, most = most, least
        after[2 * i] = after[2 * i + 2] + least - pad * fabs(least)
        after[2 * i + 1] = after[2 * i + 3] + most + pad * fabs(most)
    lo, hi = lo - pad * fabs(lo), hi + pad * fabs(hi)
    if after[0] > hi or after[1] < lo:
        box.empty = True
        return
    for i in range(size):
        least, most = (lo - after[2 * i + 3]) / a[i], (hi - after[2 * i + 2]) / a[i]
        if a[i] < 0:
            least, most = most, least
        _narrow(box, at[i], least, most)
        least, most = a[i] * box.lo[at[i]], a[i] * box.hi[at[i]]
        if a[i] < 0:
            least, most = most, least
        lo, hi = lo - most - pad * fabs(most), hi - least + pad * fabs(least)


cdef class Propagator:
    entry_point = PyCapsule_New(<void*>_tighten_node, NULL, NULL)

    cdef const idx[::1] start, column, cone_start, cone_column, schedule
    cdef const idx[:, ::1] surfaces, products
    cdef const double[::1] value, row_lo, row_hi, surface_k, cone_k, product_k, square, slope
    cdef const unsigned char[::1] integer
    cdef vector[idx] priced
    cdef double constant
    cdef idx longest, constraints

    def __init__(self, program):
        self.start, self.column, self.value = program.rows.matrix
        self.row_lo, self.row_hi = program.rows.lower, program.rows.upper
        self.surfaces, self.surface_k = program.surfaces.columns, program.surfaces.factor
        self.products, self.product_k = program.products.columns, program.products.factor
        self.cone_start, self.cone_column, self.cone_k = program.cones
        self.square, self.slope, self.constant = program.objective
        self.integer, self.schedule = program.variables.integer, program.schedule
        self.constraints = np.max(program.schedule, initial=-1) + 1
        cdef idx i
        for i in range(self.row_lo.shape[0]):
            self.longest = max(self.longest, self.start[i + 1] - self.start[i])
        for i in range(self.slope.shape[0]):
            if self.slope[i] != 0 or self.square[i] != 0:
                self.priced.push_back(i)

    def tighten(
        self,
        double[::1] lower,
        double[::1] upper,
        double cutoff=INFINITY,
        bint convex=False,
        int rounds=ROUNDS,
    ):
        cdef Box box = self._box(&lower[0], &upper[0], &self.row_lo[0], &self.row_hi[0])
        with nogil:
            self._tighten(&box, cutoff, convex, rounds)
        return not box.empty

    def tighten_variants(
        self,
        double[:, ::1] lower,
        double[:, ::1] upper,
        const double[:, ::1] row_lower,
        const double[:, ::1] row_upper,
        const unsigned char[::1] convex,
        int rounds,
    ):
        cdef idx k
        cdef Box box
        with nogil:
            for k in range(lower.shape[0]):
                box = self._box(&lower[k, 0], &upper[k, 0], &row_lower[k, 0], &row_upper[k, 0])
                self._tighten(&box, INFINITY, convex[k], rounds)

    cdef inline Box _box(
        self, double* lo, double* hi, const double* row_lo, const double* row_hi
    ) noexcept nogil:
        return Box(lo, hi, row_lo, row_hi, &self.integer[0], NULL, 0, True, False)

    cdef int _tighten(self, Box* box, double cutoff, bint convex, int rounds) except -1 nogil:
        cdef idx count = self.schedule.shape[0], k, step
        cdef vector[idx] changed, visited
        cdef vector[double] scratch
        changed.assign(self.slope.shape[0], 0)
        visited.assign(self.constraints, 0)
        scratch.resize(2 * self.longest + 2)
        box.changed = changed.data()
        for k in range(self.slope.shape[0]):
            box.empty |= box.lo[k] > box.hi[k]
        while box.moved and not box.empty and rounds > 0:
            box.moved, rounds = False, rounds - 1
            self._cut_off(box, cutoff)
            for step in range(2 * count):  # leaves to root, then back
                k = self.schedule[step if step < count else 2 * count - 1 - step]
                box.clock += 1
                self._visit(box, k, &visited[k], convex, scratch.data())
                if box.empty:
                    break

    cdef inline void _visit(
        self, Box* box, idx k, idx* visited, bint convex, double* scratch
    ) noexcept nogil:
        """Propagate constraint k: rows are numbered first, then surfaces, products and cones."""
        cdef idx surface = k - self.row_lo.shape[0], product = surface - self.surfaces.shape[0]
        cdef idx cone = product - self.products.shape[0], size
        cdef const idx* at
        if surface < 0:
            at, size = &self.column[self.start[k]], self.start[k + 1] - self.start[k]
            if size == 0 or _wakes(box, at, size, visited):
                _row(
                    box, at, &self.value[self.start[k]], size,
                    box.row_lo[k], box.row_hi[k], scratch,
                )
        elif product < 0:
            if _wakes(box, &self.surfaces[surface, 0], 4, visited):
                _surface(box, &self.surfaces[surface, 0], self.surface_k[surface], convex)
        elif cone < 0:
            if _wakes(box, &self.products[product, 0], 3, visited):
                _product(box, &self.products[product, 0], self.product_k[product])
        else:
            at = &self.cone_column[self.cone_start[cone]]
            size = self.cone_start[cone + 1] - self.cone_start[cone]
            if _wakes(box, at, size, visited):
                _cone(box, at, size, self.cone_k[cone])

    cdef void _cut_off(self, Box* box, double cutoff) noexcept nogil:
        """Impose objective <= cutoff, by bounding each term from the least of all the others.

        If one term has no least value, only that one can be bounded. If two have none, none can.
        """
        cdef double room = cutoff - self.constant, size = fabs(cutoff) + fabs(self.constant)
        cdef double least, lo = 0, hi = 0
        cdef idx j, unbounded = -1
        if isinf(cutoff):
            return
        for j in self.priced:
            least = _least(self.square[j], self.slope[j], box.lo[j], box.hi[j])
            if not isinf(least):
                room, size = room - least, size + fabs(least)
            elif unbounded >= 0:
                return
            else:
                unbounded = j
        room += (ROUND + self.priced.size() * ULP) * size
        if room < 0 and unbounded < 0:
            box.empty = True
            return
        for j in self.priced:
            if unbounded < 0 or j == unbounded:
                least = _least(self.square[j], self.slope[j], box.lo[j], box.hi[j])
                least = 0 if j == unbounded else least
                _level_set(self.square[j], self.slope[j], room + least, &lo, &hi)
                _narrow(box, j, lo, hi)


cdef int _tighten_node(void* propagator, double* lo, double* hi, double cutoff) except -1 nogil:
    """`Propagator.tighten` for other kernels, which find it in `entry_point`."""
    cdef Box box = (<Propagator>propagator)._box(
        lo, hi, &(<Propagator>propagator).row_lo[0], &(<Propagator>propagator).row_hi[0]
    )
    (<Propagator>propagator)._tighten(&box, cutoff, False, ROUNDS)
    return not box.empty


cdef inline bint _wakes(Box* box, const idx* at, idx size, idx* visited) noexcept nogil:
    """Whether a variable of this constraint has changed since its last visit."""
    cdef idx i
    for i in range(size):
        if box.changed[at[i]] >= visited[0]:
            visited[0] = box.clock
            return True
    return False
