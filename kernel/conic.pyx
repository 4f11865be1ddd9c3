"""Numbers for a conic solver, and bounds that stay valid whatever that solver returns."""

import numpy as np

from libc.math cimport isfinite
from libcpp.vector cimport vector

include "rounding.pxi"


cdef struct Term:
    idx slot  # the entry of the full system that this term comes from
    idx row
    idx target  # first a reduced column, then a position in the reduced matrix
    double weight


cdef class ReducedSystem:
    cdef const idx[::1] start, column, definition_start, definition_column, defined_by, position
    cdef const double[::1] definition_value, definition_rhs
    cdef vector[Term] terms
    cdef readonly object indptr, indices

    def __init__(self, start, column, definitions, definition_rhs, defined_by, position):
        self.start, self.column = start, column
        self.definition_start, self.definition_column, self.definition_value = definitions
        self.definition_rhs, self.defined_by, self.position = definition_rhs, defined_by, position
        cdef idx row, slot
        with nogil:
            for row in range(self.start.shape[0] - 1):
                for slot in range(self.start[row], self.start[row + 1]):
                    self._substitute(slot, row, self.column[slot], 1)
        self._lay_out(np.max(position, initial=-1) + 1)

    cdef inline idx _pivot(self, idx j) noexcept nogil:
        """Where j stands in its defining row: last, since it is newer than its arguments."""
        return self.definition_start[self.defined_by[j] + 1] - 1

    cdef double _defined(self, idx j, const double* x) noexcept nogil:
        cdef double total = self.definition_rhs[self.defined_by[j]]
        cdef idx k
        for k in range(self.definition_start[self.defined_by[j]], self._pivot(j)):
            total -= self.definition_value[k] * x[self.definition_column[k]]
        return total / self.definition_value[self._pivot(j)]

    cdef void _substitute(self, idx slot, idx row, idx j, double weight) noexcept nogil:
        cdef idx k
        if self.position[j] >= 0:
            self.terms.push_back(Term(slot, row, self.position[j], weight))
        elif self.defined_by[j] >= 0:
            weight /= -self.definition_value[self._pivot(j)]
            for k in range(self.definition_start[self.defined_by[j]], self._pivot(j)):
                self._substitute(
                    slot, row, self.definition_column[k], weight * self.definition_value[k]
                )

    cdef _lay_out(self, idx width):
        """Give each term its position in a CSC matrix. The terms come in row order."""
        self.indptr = np.zeros(width + 1, dtype=np.intp)
        cdef idx[::1] indptr = self.indptr, indices
        cdef vector[idx] last_row, filled
        cdef idx j, k
        last_row.assign(width, -1)
        for k in range(<idx>self.terms.size()):
            j = self.terms[k].target
            indptr[j + 1] += last_row[j] != self.terms[k].row
            last_row[j] = self.terms[k].row
        for j in range(width):
            indptr[j + 1] += indptr[j]
            filled.push_back(indptr[j])
        indices = self.indices = np.empty(indptr[width], dtype=np.intp)
        for k in range(<idx>self.terms.size()):
            j = self.terms[k].target
            if filled[j] == indptr[j] or indices[filled[j] - 1] != self.terms[k].row:
                indices[filled[j]] = self.terms[k].row
                filled[j] += 1
            self.terms[k].target = filled[j] - 1

    cdef void _complete(self, double* x, const double* lo, const double* hi) noexcept nogil:
        """Set the variables that are not in the reduced system."""
        cdef idx j
        for j in range(self.position.shape[0]):
            if self.defined_by[j] >= 0:
                x[j] = self._defined(j, x)
            elif self.position[j] < 0:
                x[j] = (lo[j] + hi[j]) / 2

    def reduce(
        self,
        const double[::1] value,
        const double[::1] rhs,
        const double[::1] lower,
        const double[::1] upper,
    ):
        entries, sides = np.zeros(len(self.indices)), np.array(rhs)
        cdef double[::1] entry = entries, side = sides
        cdef vector[double] offset
        cdef idx row, k
        with nogil:
            offset.assign(lower.shape[0], 0)
            self._complete(offset.data(), &lower[0], &upper[0])
            for k in range(<idx>self.terms.size()):
                entry[self.terms[k].target] += self.terms[k].weight * value[self.terms[k].slot]
            for row in range(rhs.shape[0]):
                for k in range(self.start[row], self.start[row + 1]):
                    side[row] -= value[k] * offset[self.column[k]]
        return entries, sides

    def expand(self, const double[::1] reduced, const double[::1] lower, const double[::1] upper):
        result = np.empty(self.position.shape[0])
        cdef double[::1] x = result
        cdef idx j
        for j in range(x.shape[0]):
            if self.position[j] >= 0:
                x[j] = reduced[self.position[j]]
        self._complete(&x[0], &lower[0], &upper[0])
        return result

    def eliminate(self, double[::1] slope, const double[::1] kept, double[::1] multiplier):
        cdef idx j, k, row
        with nogil:
            for j in range(slope.shape[0] - 1, -1, -1):
                row = self.defined_by[j]
                if row >= 0:
                    multiplier[row] = (kept[j] - slope[j]) / self.definition_value[self._pivot(j)]
                    for k in range(self.definition_start[row], self._pivot(j) + 1):
                        slope[self.definition_column[k]] += (
                            multiplier[row] * self.definition_value[k]
                        )


def dual_feasible(multipliers, idx equalities, idx inequalities, const idx[::1] cone_sizes):
    result = np.array(multipliers, dtype=float)
    cdef double[::1] z = result
    cdef idx i, k, at = equalities + inequalities
    cdef double norm
    with nogil:
        for i in range(z.shape[0]):
            if not isfinite(z[i]) or (equalities <= i < at and z[i] < 0):
                z[i] = 0
        for k in range(cone_sizes.shape[0]):
            norm = 0
            for i in range(at + 1, at + cone_sizes[k]):
                norm += z[i] * z[i]
            z[at] = max(z[at], sqrt(norm) * (1 + ROUND + cone_sizes[k] * ULP))
            at += cone_sizes[k]
    return result


cdef struct Sum:  # a Lagrangian under way
    double* slope
    double* error
    long double constant
    long double size  # what the constant's rounding is a share of


cdef inline void _add_side(Sum* total, double multiplier, double side) noexcept nogil:
    total.constant -= multiplier * side
    total.size += fabs(multiplier * side) + ULP / ROUND * fabs(<double>total.constant)


cdef inline void _add_term(Sum* total, idx j, double term) noexcept nogil:
    total.slope[j] += term
    total.error[j] += ROUND * fabs(term) + ULP * fabs(total.slope[j])


cdef inline double _constant(Sum* total) noexcept nogil:
    return <double>(total.constant - ROUND * total.size)


def add_rows(
    tuple matrix,
    const double[::1] rhs,
    const double[::1] multiplier,
    double[::1] slope,
    double[::1] error,
):
    cdef const idx[::1] start = matrix[0], column = matrix[1]
    cdef const double[::1] value = matrix[2]
    cdef Sum total = Sum(&slope[0], &error[0], 0, 0)
    cdef idx row, k
    with nogil:
        for row in range(rhs.shape[0]):
            if multiplier[row] != 0:
                _add_side(&total, multiplier[row], rhs[row])
                for k in range(start[row], start[row + 1]):
                    _add_term(&total, column[k], multiplier[row] * value[k])
    return _constant(&total)


cdef inline void _add_tangent(
    Sum* total, const idx* at, idx size, double factor, const double* x, double weight
) noexcept nogil:
    """Add 2 Σ x̂ x - k (v̂ u + û v) <= 0, valid once v̂ is raised to put x̂ in the cone."""
    cdef double u = max(x[at[0]], 1e-12), squared = 0
    cdef idx i
    for i in range(2, size):
        squared += x[at[i]] * x[at[i]]
        _add_term(total, at[i], weight * 2 * x[at[i]])
    _add_term(total, at[0], -weight * max(factor * x[at[1]], squared / u) * (1 + 1e-13))
    _add_term(total, at[1], -weight * factor * u)


def tangent_bounds(
    tuple matrix, const double[:, ::1] row_lower, const double[:, ::1] row_upper,
    const double[:, ::1] multipliers, tuple cones, const double[:, ::1] weights,
    const double[:, ::1] points, const double[::1] square, const double[:, ::1] slopes,
    double offset, const double[:, ::1] lower, const double[:, ::1] upper,
):
    cdef const idx[::1] start = matrix[0], column = matrix[1], first = cones[0], member = cones[1]
    cdef const double[::1] value = matrix[2], factor = cones[2]
    result = np.empty(points.shape[0])
    cdef double[::1] bound = result
    cdef vector[double] slope, error
    cdef Sum total
    cdef double y, side, least
    cdef idx n = square.shape[0], s, row, k
    with nogil:
        for s in range(bound.shape[0]):
            slope.assign(&slopes[s, 0], &slopes[s, 0] + n)
            error.assign(n, 0)
            total = Sum(slope.data(), error.data(), offset, 0)
            for row in range(multipliers.shape[1]):
                y = multipliers[s, row]
                side = row_upper[s, row] if y > 0 else row_lower[s, row]
                if y != 0 and isfinite(side):
                    _add_side(&total, y, side)
                    for k in range(start[row], start[row + 1]):
                        _add_term(&total, column[k], y * value[k])
            for k in range(factor.shape[0]):
                if weights[s, k] > 0:
                    _add_tangent(
                        &total, &member[first[k]], first[k + 1] - first[k], factor[k],
                        &points[s, 0], weights[s, k],
                    )
            least = _box_least(
                n, &square[0], total.slope, total.error, &lower[s, 0], &upper[s, 0]
            )
            bound[s] = _sum_down(least, _constant(&total))
    return result


cdef inline double _sum_down(double a, double b) noexcept nogil:
    """a + b, rounded down. Overflow and NaN prove nothing."""
    cdef double total = a + b - 1e-15 * (fabs(a) + fabs(b))
    return total if total < INFINITY else -INFINITY


cdef inline double _safe_least(
    double square, double slope, double error, double lo, double hi
) noexcept nogil:
    """`_least` for a slope that is only known to within `error`."""
    return _down(min(_least(square, slope - error, lo, hi), _least(square, slope + error, lo, hi)))


cdef double _box_least(
    idx n, const double* square, const double* slope, const double* error, const double* lo,
    const double* hi,
) noexcept nogil:
    cdef double total = 0
    cdef idx j
    for j in range(n):
        total += _safe_least(square[j], slope[j], error[j], lo[j], hi[j])
        total -= ULP * fabs(total)
    return total


def box_minimum(
    const double[::1] square,
    const double[::1] slope,
    const double[::1] error,
    const double[::1] lower,
    const double[::1] upper,
    double constant=0,
):
    cdef double least
    with nogil:
        least = _box_least(slope.shape[0], &square[0], &slope[0], &error[0], &lower[0], &upper[0])
    return _sum_down(least, constant)


def shrink_to_budget(
    const double[::1] square,
    const double[::1] slope,
    const double[::1] error,
    double[::1] lower,
    double[::1] upper,
    double budget,
):
    cdef double level, lo = 0, hi = 0
    cdef idx j
    with nogil:
        for j in range(slope.shape[0]):
            level = _safe_least(square[j], slope[j], error[j], lower[j], upper[j])
            level += budget + ROUND * (fabs(level) + budget)
            level += error[j] * max(fabs(lower[j]), fabs(upper[j]))
            if isfinite(level):
                _level_set(square[j], slope[j], level, &lo, &hi)
                lower[j], upper[j] = max(lower[j], lo), min(upper[j], hi)
