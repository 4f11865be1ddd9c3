"""Linear envelopes of the nonconvex constraints on a box, and where to split that box."""

include "rounding.pxi"

# A scaled interval narrower than this is not split: no solver could tell the halves apart.
cdef double SPLITTABLE = 1e-9


cdef inline void _finish(
    double* value, double* rhs, const idx* at, int size, double side, double side_size,
    const double* lo, const double* hi,
) noexcept nogil:
    """Normalise the row value·x <= side, and loosen it by its rounding error on the box."""
    cdef double largest = 1e-300
    cdef int i
    for i in range(size):
        largest = max(largest, fabs(value[i]))
        side_size += fabs(value[i]) * max(fabs(lo[at[i]]), fabs(hi[at[i]]))
    if largest < 1e-100:  # every variable is fixed at zero
        largest = 1
    for i in range(size):
        value[i] /= largest
    rhs[0] = (side + ROUND * side_size) / largest


def fill_envelopes(
    const idx[:, ::1] surfaces,
    const double[::1] surface_k,
    const idx[:, ::1] products,
    const double[::1] product_k,
    const idx[::1] corners,
    const double[::1] lower,
    const double[::1] upper,
    double[::1] values,
    double[::1] sides,
):
    cdef const double* lo = &lower[0]
    cdef const double* hi = &upper[0]
    cdef double* value = &values[0]
    cdef double* rhs = &sides[0]
    cdef idx i, u, v, x, y, corner
    cdef double k, a, b, sign
    with nogil:
        for i in range(surfaces.shape[0]):
            u, v, x, y = surfaces[i, 0], surfaces[i, 1], surfaces[i, 2], surfaces[i, 3]
            k = surface_k[i]
            for corner in range(2):  # McCormick's plane under k u v <= the secants of x² + y²
                a, b = hi[u] if corner else lo[u], hi[v] if corner else lo[v]
                value[0], value[1] = k * b, k * a
                value[2], value[3] = -lo[x] - hi[x], -lo[y] - hi[y]
                _finish(
                    value, rhs, &surfaces[i, 0], 4, k * a * b - lo[x] * hi[x] - lo[y] * hi[y],
                    k * a * b + fabs(lo[x] * hi[x]) + fabs(lo[y] * hi[y]), lo, hi,
                )
                value, rhs = value + 4, rhs + 1
        for i in range(products.shape[0]):
            x, y, k = products[i, 1], products[i, 2], product_k[i]
            corner = corners[i]  # k (x - a)(y - b) has a known sign at each corner (a, b)
            a, b = hi[x] if corner & 1 else lo[x], hi[y] if corner & 2 else lo[y]
            sign = 1 if corner == 0 or corner == 3 else -1
            value[0], value[1], value[2] = -sign, sign * k * b, sign * k * a
            _finish(value, rhs, &products[i, 0], 3, sign * k * a * b, fabs(k * a * b), lo, hi)
            value, rhs = value + 3, rhs + 1


cdef struct Choice:
    idx variable
    double score
    double error


cdef inline void _consider(
    Choice* best, idx j, double score, double error, const double* lo, const double* hi
) noexcept nogil:
    """Prefer the constraint with the higher score, then its variable with the larger error."""
    if hi[j] - lo[j] > SPLITTABLE and (
        score > best.score or (score == best.score and error > best.error)
    ):
        best[0] = Choice(j, score, error)


def choose_split(
    const idx[:, ::1] surfaces,
    const double[::1] surface_k,
    const double[::1] surface_weight,
    const idx[:, ::1] products,
    const double[::1] product_k,
    const double[::1] product_weight,
    const double[::1] lower,
    const double[::1] upper,
    const double[::1] point,
):
    cdef const double* lo = &lower[0]
    cdef const double* hi = &upper[0]
    cdef const double* p = &point[0]
    cdef Choice best = Choice(-1, -1, -1)
    cdef idx i, u, v, x, y
    cdef double k, score, error, worst = 0
    with nogil:
        for i in range(surfaces.shape[0]):
            u, v, x, y = surfaces[i, 0], surfaces[i, 1], surfaces[i, 2], surfaces[i, 3]
            k = surface_k[i]
            score = fabs(k * p[u] * p[v] - p[x] * p[x] - p[y] * p[y])
            worst = max(worst, score)
            score *= surface_weight[i]
            error = k * min((p[u] - lo[u]) * (p[v] - lo[v]), (hi[u] - p[u]) * (hi[v] - p[v]))
            _consider(&best, x, score, (p[x] - lo[x]) * (hi[x] - p[x]), lo, hi)
            _consider(&best, y, score, (p[y] - lo[y]) * (hi[y] - p[y]), lo, hi)
            _consider(&best, u, score, error, lo, hi)
        for i in range(products.shape[0]):
            x, y = products[i, 1], products[i, 2]
            score = fabs(p[products[i, 0]] - product_k[i] * p[x] * p[y])
            worst = max(worst, score)
            score *= product_weight[i]
            _consider(&best, x, score, hi[x] - lo[x], lo, hi)
            _consider(&best, y, score, hi[y] - lo[y], lo, hi)
    return best.variable, worst
