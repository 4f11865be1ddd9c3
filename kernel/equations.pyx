"""The network equations: admittances, linear bus balances and residuals of c/s points."""

import numpy as np

from libc.math cimport cos, fabs, isnan, sin, INFINITY

ctypedef Py_ssize_t idx
ctypedef double complex cplx


def branch_admittances(
    const cplx[::1] z, const cplx[::1] charging, const double[::1] ratio, const double[::1] shift
):
    result = np.empty((z.shape[0], 4), dtype=complex)
    cdef cplx[:, ::1] y = result
    cdef cplx series, tap
    cdef idx k
    with nogil:
        for k in range(z.shape[0]):
            series = 1 / z[k]
            tap = ratio[k] * (cos(shift[k]) + 1j * sin(shift[k]))
            y[k, 3] = series + charging[k] / 2
            y[k, 0] = y[k, 3] / (ratio[k] * ratio[k])
            y[k, 1] = -series / tap.conjugate()
            y[k, 2] = -series / tap
    return result


def bus_admittance(
    const idx[::1] f, const idx[::1] t, const cplx[:, ::1] y, const cplx[::1] shunt
):
    cdef idx n = shunt.shape[0], m = f.shape[0], k, at
    positions = np.empty((2, n + 2 * m), dtype=np.intp)
    values = np.empty(n + 2 * m, dtype=complex)
    cdef idx[::1] row = positions[0], col = positions[1]
    cdef cplx[::1] value = values
    with nogil:
        for k in range(n):
            row[k], col[k], value[k] = k, k, shunt[k]
        for k in range(m):
            at = n + 2 * k
            value[f[k]] = value[f[k]] + y[k, 0]
            value[t[k]] = value[t[k]] + y[k, 3]
            row[at], col[at], value[at] = f[k], t[k], y[k, 1]
            row[at + 1], col[at + 1], value[at + 1] = t[k], f[k], y[k, 2]
    return positions[0], positions[1], values


def balance_matrices(
    const idx[::1] row,
    const idx[::1] col,
    const cplx[::1] value,
    const idx[::1] line,
    const idx[::1] line_from,
):
    cdef idx m = line.shape[0], lines = line_from.shape[0], n = row.shape[0] - 2 * m, k, at, own
    positions = np.empty((2, n + 4 * m), dtype=np.intp)
    values = np.empty((2, n + 4 * m))
    cdef idx[::1] bus = positions[0], variable = positions[1]
    cdef double[::1] p = values[0], q = values[1]
    cdef double sign
    with nogil:
        for k in range(n):
            bus[k], variable[k], p[k], q[k] = k, col[k], value[k].real, -value[k].imag
        for k in range(n, n + 2 * m):
            at, own = n + 2 * (k - n), line[(k - n) // 2]
            sign = 1 if row[k] == line_from[own] else -1  # s_ji = -s_ij
            bus[at], variable[at] = row[k], n + own
            p[at], q[at] = value[k].real, -value[k].imag
            bus[at + 1], variable[at + 1] = row[k], n + lines + own
            p[at + 1], q[at + 1] = -sign * value[k].imag, -sign * value[k].real
    return positions[0], positions[1], values[0], values[1]


cdef inline double _worse(double worst, double miss) noexcept nogil:
    return INFINITY if isnan(miss) else max(worst, miss)


def cs_residuals(
    const double[:, ::1] points,
    const double[:, ::1] injections,
    tuple balance,
    const idx[::1] line_from,
    const idx[::1] line_to,
    const double[::1] w_min,
    const double[::1] w_max,
):
    cdef const idx[::1] bus = balance[0], variable = balance[1]
    cdef const double[::1] p = balance[2], q = balance[3]
    cdef idx count = points.shape[0], n = w_min.shape[0], lines = line_from.shape[0], i, k
    mismatches, slacks, violations = np.array(injections), np.empty((count, lines)), np.zeros(count)
    cdef double[:, ::1] mismatch = mismatches, slack = slacks
    cdef double[::1] worst = violations
    cdef double c, s
    with nogil:
        for i in range(count):
            for k in range(bus.shape[0]):
                mismatch[i, bus[k]] -= p[k] * points[i, variable[k]]
                mismatch[i, n + bus[k]] -= q[k] * points[i, variable[k]]
            for k in range(2 * n):
                worst[i] = _worse(worst[i], fabs(mismatch[i, k]))
            for k in range(n):
                worst[i] = _worse(worst[i], max(w_min[k] - points[i, k], points[i, k] - w_max[k]))
            for k in range(lines):
                c, s = points[i, n + k], points[i, n + lines + k]
                slack[i, k] = points[i, line_from[k]] * points[i, line_to[k]] - c * c - s * s
                worst[i] = _worse(worst[i], fabs(slack[i, k]))
    return mismatches, slacks, violations


def worst_excess(const double[:] value, const double[:] limit, int side):
    cdef double worst = 0, difference
    cdef idx k
    for k in range(value.shape[0]):
        difference = value[k] - limit[k]
        worst = _worse(worst, side * difference if side else fabs(difference))
    return worst
