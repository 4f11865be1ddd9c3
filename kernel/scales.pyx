"""Powers of two that bring a program's variables and rows to size one."""

import numpy as np

from libc.math cimport fabs, frexp, isfinite, ldexp, INFINITY

include "vectors.pxi"

ctypedef Py_ssize_t idx

# A group is the variables of one kind, such as all flows. None counts as smaller than this share of
# its group's largest: with a floor of 1e-5, a nearly idle branch costs a conic solver eight times
# the iterations.
cdef double GROUP_FLOOR = 0.03
# In a group of more members, that share falls in proportion: a feeder's flows should keep their
# scales, however many other feeders add to the flow at the source.
cdef double LARGE_GROUP = 4000
# Nor does a variable count as smaller than this share of its typical size, which matters where a
# whole group is zero.
cdef double TYPICAL_FLOOR = 1e-6
# A box within this share of the typical size is a zero that rounding has blurred, as when a binary
# has switched a power off. Scaled up to size one, it would leave a solver a problem with no inside.
cdef double BLURRED_ZERO = 1e-11
# In a relaxation of x² + y² = k u v, the variable v may be far larger than on that surface. Its
# scale is at most this many times the one that suits the surface.
cdef double DEEPEST = 1e7
# A size below this is zero for all purposes, and gets the scale 1.
cdef double NEGLIGIBLE = 1e-100
# Halfway between 1/2 and 1 on a logarithmic scale.
cdef double ROOT_HALF = 0.7071067811865476


cdef inline double _power_of_two(double size) noexcept nogil:
    """The power of two that is nearest to the size. Scaling by it causes no rounding."""
    cdef int exponent
    if not NEGLIGIBLE < size < INFINITY:
        return 1
    return ldexp(0.5 if frexp(size, &exponent) < ROOT_HALF else 1, exponent)


def stated_sizes(
    const double[::1] typical, const idx[::1] group, const unsigned char[::1] integer,
    const double[::1] lower, const double[::1] upper,
):
    sizes, flags = np.empty(typical.shape[0]), np.empty(typical.shape[0], dtype=bool)
    cdef double[::1] size = sizes
    cdef unsigned char[::1] known = flags
    cdef vector[double] largest, members
    cdef double least, reach, floor
    cdef idx j
    for j in range(size.shape[0]):
        least, reach = max(lower[j], -upper[j], 0), max(fabs(lower[j]), fabs(upper[j]))
        size[j] = min(max(typical[j], least), reach)
        known[j] = isfinite(typical[j]) or reach <= 2 * least
        if group[j] < 0 and 0 < reach < BLURRED_ZERO * typical[j] < INFINITY:
            size[j] = typical[j]
        if integer[j] and reach <= 1:
            size[j], known[j] = 1, True
        if group[j] >= 0:
            largest.resize(max(<idx>largest.size(), group[j] + 1))
            members.resize(largest.size())
            largest[group[j]] = max(largest[group[j]], size[j])
            members[group[j]] += 1
    for j in range(size.shape[0]):
        if group[j] >= 0:
            floor = GROUP_FLOOR * min(1, LARGE_GROUP / members[group[j]]) * largest[group[j]]
            size[j] = max(size[j], floor, TYPICAL_FLOOR * typical[j])
        known[j] &= size[j] > 0
    return sizes, flags


cdef bint _match(double* by, const idx* at, idx count) noexcept nogil:
    """Give these members of one cone their largest scale. Returns whether any has changed."""
    cdef double largest = 0
    cdef bint changed = False
    cdef idx k
    for k in range(count):
        largest = max(largest, by[at[k]])
    for k in range(count):
        changed |= by[at[k]] != largest
        by[at[k]] = largest
    return changed


cdef void _match_members(
    double[::1] by, const unsigned char[::1] integer, const idx[:, ::1] surfaces,
    const idx[::1] start, const idx[::1] column,
) noexcept nogil:
    """Give the squared members of each cone one scale, which is 1 if any of them is an integer."""
    cdef bint changed = True
    cdef idx k
    for k in range(by.shape[0]):
        by[k] = INFINITY if integer[k] else by[k]
    while changed:
        changed = False
        for k in range(surfaces.shape[0]):
            changed |= _match(&by[0], &surfaces[k, 2], 2)
        for k in range(start.shape[0] - 1):
            changed |= _match(&by[0], &column[start[k] + 2], start[k + 1] - start[k] - 2)
    for k in range(by.shape[0]):
        by[k] = 1 if by[k] == INFINITY else by[k]


def variable_scales(program, const double[::1] size, const double[::1] upper, bint relaxed):
    cdef const unsigned char[::1] integer = program.variables.integer
    cdef const unsigned char[::1] implied = program.surfaces.implied
    cdef const idx[:, ::1] surfaces = program.surfaces.columns
    cdef const double[::1] factor = program.surfaces.factor
    cdef const idx[::1] start = program.cones.start, column = program.cones.column
    result = np.empty(size.shape[0])
    cdef double[::1] by = result
    cdef double wanted
    cdef idx k, v
    with nogil:
        for k in range(size.shape[0]):
            by[k] = _power_of_two(size[k])
        _match_members(by, integer, surfaces, start, column)
        for k in range(surfaces.shape[0]):  # scale v so that x² and k u v are of one size
            v = surfaces[k, 1]
            if not implied[k] and not integer[v]:
                wanted = by[surfaces[k, 2]] * by[surfaces[k, 2]] / by[surfaces[k, 0]] / factor[k]
                if relaxed:  # v may be far larger; scaled too small, a solver stops short
                    wanted = min(max(upper[v], wanted), DEEPEST * wanted)
                by[v] = _power_of_two(wanted)
        _match_members(by, integer, surfaces, start, column)
    return result


def scale_rows(
    const idx[::1] start, const idx[::1] column, const double[::1] value, const double[::1] by
):
    values, scales = np.empty(value.shape[0]), np.empty(start.shape[0] - 1)
    cdef double[::1] scaled = values, row_by = scales
    cdef double largest
    cdef idx i, k
    with nogil:
        for i in range(row_by.shape[0]):
            largest = 0
            for k in range(start[i], start[i + 1]):
                largest = max(largest, fabs(value[k]) * by[column[k]])
            row_by[i] = _power_of_two(largest)
            for k in range(start[i], start[i + 1]):
                scaled[k] = value[k] * by[column[k]] / row_by[i]
    return values, scales


def term_sizes(const double[::1] square, const double[::1] slope):
    cdef double least = INFINITY, least_slope = INFINITY, most = 0, size
    cdef idx j
    for j in range(slope.shape[0]):
        size = fabs(slope[j]) + square[j]
        if size > 0:
            least, most = min(least, size), max(most, size)
            least_slope = min(least_slope, fabs(slope[j]) or square[j])
    return least, least_slope, most
