"""Algorithm 1 of Kocuk, Dey and Sun: chords that cut the inner disc out of a (c, s) box."""

import numpy as np

from libc.math cimport acos, asin, cos, hypot, sin, M_PI

# Taken off each right side, relative to the radius: acos loses half the digits near 1.
cdef double MARGIN = 1e-12


cdef int _chord(
    double c_lo, double s_lo, double s_hi, double radius, double* low, double* high
) noexcept nogil:
    """The paper's case for a box with c_lo > 0, and the angles of the chord's two ends."""
    if c_lo >= radius:
        return 0
    cdef bint low_inside = hypot(c_lo, s_lo) < radius, high_inside = hypot(c_lo, s_hi) < radius
    low[0] = asin(s_lo / radius) if low_inside else -acos(c_lo / radius)
    high[0] = asin(s_hi / radius) if high_inside else acos(c_lo / radius)
    if low_inside:
        return 1 if high_inside else 2
    return 3 if high_inside else 4


def annulus_cuts(
    const double[::1] c_lo,
    const double[::1] c_hi,
    const double[::1] s_lo,
    const double[::1] s_hi,
    const double[::1] radius,
):
    cuts, cases = np.zeros((radius.shape[0], 3)), np.zeros(radius.shape[0], dtype=np.intp)
    cdef double[:, ::1] cut = cuts
    cdef Py_ssize_t[::1] case = cases
    cdef Py_ssize_t k
    cdef double low = 0, high = 0, turn = 0
    with nogil:
        for k in range(radius.shape[0]):
            # Turn the box by quarters until it lies right of the origin.
            if c_lo[k] > 0:
                turn, case[k] = 0, _chord(c_lo[k], s_lo[k], s_hi[k], radius[k], &low, &high)
            elif s_lo[k] > 0:
                turn, case[k] = 1, _chord(s_lo[k], -c_hi[k], -c_lo[k], radius[k], &low, &high)
            elif c_hi[k] < 0:
                turn, case[k] = 2, _chord(-c_hi[k], -s_hi[k], -s_lo[k], radius[k], &low, &high)
            elif s_hi[k] < 0:
                turn, case[k] = 3, _chord(-s_hi[k], c_lo[k], c_hi[k], radius[k], &low, &high)
            if 1 <= case[k] <= 3:
                cut[k, 0] = cos((low + high + turn * M_PI) / 2)
                cut[k, 1] = sin((low + high + turn * M_PI) / 2)
                cut[k, 2] = radius[k] * (cos((high - low) / 2) - MARGIN)
    return cuts, cases
