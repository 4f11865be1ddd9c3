# What the kernels that prove things share: outward rounding and separable minimisation.

from libc.math cimport fabs, sqrt, INFINITY

ctypedef Py_ssize_t idx

# Relative outward rounding of a short formula. It is 45 ulp, so it also covers the rounding
# that the coefficients took on their way from the case file.
cdef double ROUND = 1e-14
# Added to ROUND for each term of a long sum.
cdef double ULP = 2.3e-16
# Added to a divisor, or taken as its least value, so that it is never zero.
cdef double NEVER_ZERO = 1e-300


cdef inline double _down(double value) noexcept nogil:
    return value * (1 - ROUND) if value > 0 else value * (1 + ROUND)


cdef inline double _up(double value) noexcept nogil:
    return value * (1 + ROUND) if value > 0 else value * (1 - ROUND)


cdef inline double _least(double square, double slope, double lo, double hi) noexcept nogil:
    """The minimum of square x² + slope x over [lo, hi], for square >= 0."""
    cdef double x
    if square > 0:
        x = min(max(-slope / (2 * square), lo), hi)
        return (square * x + slope) * x
    if slope == 0:
        return 0
    return slope * (lo if slope > 0 else hi)


cdef inline void _level_set(
    double square, double slope, double level, double* lo, double* hi
) noexcept nogil:
    """An interval that holds every x with square x² + slope x <= level."""
    cdef double root, far
    lo[0], hi[0] = -INFINITY, INFINITY
    if square > 0:
        root = slope * slope + 4 * square * level
        root = sqrt(max(root, 0) + ROUND * (slope * slope + 4 * square * fabs(level)))
        far = ROUND * (fabs(slope) + root)
        lo[0], hi[0] = (-slope - root - far) / (2 * square), (-slope + root + far) / (2 * square)
    elif slope > 0:
        hi[0] = _up(level / slope)
    elif slope < 0:
        lo[0] = _down(level / slope)
