"""Operations on sparse rows, each of which would take numpy half a dozen calls."""

import numpy as np

from libc.math cimport fabs
from libcpp.algorithm cimport sort
from libcpp.pair cimport pair

include "vectors.pxi"

ctypedef Py_ssize_t idx

# Relative outward rounding of each term of an interval sum.
cdef double ROUND = 1e-13


def ranges(const idx[:] start, const idx[:] count):
    cdef idx k, i, at = 0
    for k in range(count.shape[0]):
        at += count[k]
    result = np.empty((2, at), dtype=np.intp)
    cdef idx[:, ::1] out = result
    at = 0
    for k in range(count.shape[0]):
        for i in range(count[k]):
            out[0, at], out[1, at] = start[k] + i, k
            at += 1
    return result[0], result[1]


def rows_of(const idx[::1] start):
    result = np.empty(start[start.shape[0] - 1], dtype=np.intp)
    cdef idx[::1] row = result
    cdef idx i, k
    for i in range(start.shape[0] - 1):
        for k in range(start[i], start[i + 1]):
            row[k] = i
    return result


def take(const idx[::1] start, const idx[:] rows):
    new_start = np.empty(rows.shape[0] + 1, dtype=np.intp)
    cdef idx[::1] first = new_start, place
    cdef idx i, k
    first[0] = 0
    for i in range(rows.shape[0]):
        first[i + 1] = first[i] + start[rows[i] + 1] - start[rows[i]]
    place = entries = np.empty(first[rows.shape[0]], dtype=np.intp)
    for i in range(rows.shape[0]):
        for k in range(first[i], first[i + 1]):
            place[k] = start[rows[i]] + k - first[i]
    return new_start, entries


def compress(const idx[:] row, const idx[:] column, const double[:] value, idx height):
    starts = np.zeros(height + 2, dtype=np.intp)
    columns, values = np.empty(row.shape[0], dtype=np.intp), np.empty(row.shape[0])
    cdef idx[::1] start = starts, new_column = columns
    cdef double[::1] new_value = values
    cdef vector[pair[idx, idx]] entries  # each one's column, and its place in the input
    cdef idx i, k, first = 0, at = 0
    cdef double total
    with nogil:
        entries.resize(row.shape[0])
        for k in range(row.shape[0]):
            start[row[k] + 2] += 1
        for i in range(height):
            start[i + 2] += start[i + 1]
        for k in range(row.shape[0]):
            entries[start[row[k] + 1]] = pair[idx, idx](column[k], k)
            start[row[k] + 1] += 1
        for i in range(height):
            sort(entries.data() + first, entries.data() + start[i + 1])
            total = 0
            for k in range(first, start[i + 1]):
                total += value[entries[k].second]
                if k + 1 == start[i + 1] or entries[k + 1].first != entries[k].first:
                    new_column[at], new_value[at] = entries[k].first, total
                    at, total = at + (total != 0), 0
            first, start[i + 1] = start[i + 1], at
    return starts[:height + 1], columns[:at], values[:at]


def range_on(
    const idx[::1] start, const idx[:] column, const double[:] value,
    const double[:] lower, const double[:] upper,
):
    result = np.zeros((2, start.shape[0] - 1))
    cdef double[:, ::1] total = result
    cdef idx i, k
    cdef double a, b
    for i in range(start.shape[0] - 1):
        for k in range(start[i], start[i + 1]):
            a, b = value[k] * lower[column[k]], value[k] * upper[column[k]]
            total[0, i] += min(a, b) - ROUND * fabs(min(a, b))
            total[1, i] += max(a, b) + ROUND * fabs(max(a, b))
    return result[0], result[1]
