# Lagrangians, and their minima over a box, rounded down.
#
# For constraints A x <= b and any multipliers y >= 0, the Lagrangian cost(x) + y (A x - b) is at
# most the cost wherever the constraints hold. It is a sum of one term for each variable, so its
# minimum over a box is easy, and is a lower bound. That holds however wrong the multipliers are,
# which is why no solver has to be trusted.

# A tangent plane is taken at a u of at least this, since its slope divides by u.
cdef double LEAST_U = 1e-12
# That plane is tilted outward by this share, which covers the rounding of its slope.
cdef double TILT = 1e-13
# Covers the rounding of one addition, as a share of its two terms' sizes.
cdef double ONE_SUM = 1e-15


cdef struct Sum:  # a Lagrangian that is being added up: constant + Σ (slope[j] ± error[j]) x[j]
    double* slope
    double* error
    long double constant
    long double size  # rounding has moved the constant by at most ROUND times this


cdef inline void _add_side(Sum* total, double multiplier, double side) noexcept nogil:
    total.constant -= multiplier * side
    total.size += fabs(multiplier * side) + ULP / ROUND * fabs(<double>total.constant)


cdef inline void _add_term(Sum* total, idx j, double term) noexcept nogil:
    total.slope[j] += term
    total.error[j] += ROUND * fabs(term) + ULP * fabs(total.slope[j])


cdef inline double _constant(Sum* total) noexcept nogil:
    return <double>(total.constant - ROUND * total.size)


cdef void _add_rows(
    Sum* total, idx count, const idx* start, const idx* column, const double* value,
    const double* rhs, const double* multiplier,
) noexcept nogil:
    cdef idx row, k
    for row in range(count):
        if multiplier[row] != 0:
            _add_side(total, multiplier[row], rhs[row])
            for k in range(start[row], start[row + 1]):
                _add_term(total, column[k], multiplier[row] * value[k])


cdef inline void _add_tangent(
    Sum* total, const idx* at, idx size, double factor, const double* x, double weight
) noexcept nogil:
    """Add `weight` times the tangent plane of the cone Σ x² <= k u v at the point (û, v̂, x̂).

    The plane is 2 Σ x̂ x - k (v̂ u + û v) <= 0. It is valid only if the point is in the cone, so v̂
    is raised until it is. `at` has the columns (u, v, x...), and `factor` is k.
    """
    cdef double u = max(x[at[0]], LEAST_U), squared = 0
    cdef idx i
    for i in range(2, size):
        squared += x[at[i]] * x[at[i]]
        _add_term(total, at[i], weight * 2 * x[at[i]])
    _add_term(total, at[0], -weight * max(factor * x[at[1]], squared / u) * (1 + TILT))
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
    slope.resize(n)
    error.resize(n)
    with nogil:
        for s in range(bound.shape[0]):
            for k in range(n):
                slope[k], error[k] = slopes[s, k], 0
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
    cdef double total = a + b - ONE_SUM * (fabs(a) + fabs(b))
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
    """The minimum of Σ square x² + (slope ± error) x over the box, rounded down."""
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


cdef void _shrink(
    idx n, const double* square, const double* slope, const double* error, double* lower,
    double* upper, double budget,
) noexcept nogil:
    """Narrow the box to the points at which the Lagrangian is within `budget` of its minimum.

    With the gap to the cutoff as the budget, the points that go are all too dear to matter.
    """
    cdef double level, lo = 0, hi = 0
    cdef idx j
    for j in range(n):
        level = _safe_least(square[j], slope[j], error[j], lower[j], upper[j])
        level += budget + ROUND * (fabs(level) + budget)
        level += error[j] * max(fabs(lower[j]), fabs(upper[j]))
        if isfinite(level):
            _level_set(square[j], slope[j], level, &lo, &hi)
            lower[j], upper[j] = max(lower[j], lo), min(upper[j], hi)


cdef void _into_cone(double* z, idx size) noexcept nogil:
    """Raise z[0] until z is in the second-order cone, as valid multipliers must be."""
    cdef double norm = 0
    cdef idx i
    for i in range(1, size):
        norm += z[i] * z[i]
    z[0] = max(z[0], sqrt(norm) * (1 + ROUND + size * ULP))


cdef void _into_semidefinite(double* z, int n, double* work) noexcept nogil:
    """Raise a packed matrix's diagonal until it has a Cholesky factor with room for rounding."""
    cdef double size = NEVER_ZERO, raised = 0
    cdef int i
    for i in range(n * (n + 1) // 2):
        size += fabs(z[i])
    cdef double room = (ROUND + 4 * n * ULP) * size
    while isfinite(raised):
        _unpack(z, n, work)
        for i in range(n):
            work[i * n + i] += raised - room
        if _is_definite(work, n):
            break
        raised = 2 * max(raised, room)
    for i in range(n):
        z[i * (i + 3) // 2] += raised
