# Linear envelopes of the nonconvex constraints on a box, and where to split that box.
#
# The nonconvex constraints are surfaces, x² + y² = k u v, and products, z = k x y. An envelope is a
# linear inequality that all their points in the box satisfy. It closes in on them as the box
# shrinks, so the search splits the variable whose range does the most harm.

# A scaled interval narrower than this is not split: no solver could tell the halves apart.
cdef double SPLITTABLE = 1e-9
# A row whose coefficients are all below this is not normalised: its variables are fixed at zero.
cdef double EMPTY_ROW = 1e-100


cdef inline void _finish(
    double* value, double* rhs, const idx* at, int size, double side, double side_size,
    const double* lo, const double* hi,
) noexcept nogil:
    """Normalise the row value·x <= side, and loosen it by its rounding error on the box."""
    cdef double largest = 0
    cdef int i
    for i in range(size):
        largest = max(largest, fabs(value[i]))
        side_size += fabs(value[i]) * max(fabs(lo[at[i]]), fabs(hi[at[i]]))
    if largest < EMPTY_ROW:
        largest = 1
    for i in range(size):
        value[i] /= largest
    rhs[0] = (side + ROUND * side_size) / largest


cdef struct Choice:  # a variable that could be split
    idx variable
    double score  # the weighted amount by which the relaxed point misses its constraint
    double error  # how much of that miss this variable's range allows


cdef inline void _consider(
    Choice* best, idx j, double score, double error, const double* lo, const double* hi
) noexcept nogil:
    """Prefer the constraint with the higher score, then its variable with the larger error."""
    if hi[j] - lo[j] > SPLITTABLE and (
        score > best.score or (score == best.score and error > best.error)
    ):
        best[0] = Choice(j, score, error)


@cython.final
cdef class Envelopes:
    cdef const idx[:, ::1] surfaces, products
    cdef const double[::1] surface_k, product_k
    cdef const idx[::1] corners

    def __init__(self, surfaces, planes, corners):
        self.surfaces, self.surface_k = surfaces[:2]
        self.products, self.product_k = planes[:2]
        self.corners = corners

    cdef void fill(
        self, const double* lo, const double* hi, double* value, double* rhs
    ) noexcept nogil:
        cdef idx i, u, v, x, y, corner
        cdef const idx* at
        cdef double k, a, b, sign
        for i in range(self.surfaces.shape[0]):
            at, k = &self.surfaces[i, 0], self.surface_k[i]
            u, v, x, y = at[0], at[1], at[2], at[3]
            for corner in range(2):  # McCormick's plane under k u v <= the secants of x² + y²
                a, b = hi[u] if corner else lo[u], hi[v] if corner else lo[v]
                value[0], value[1] = k * b, k * a
                value[2], value[3] = -lo[x] - hi[x], -lo[y] - hi[y]
                _finish(
                    value, rhs, at, 4, k * a * b - lo[x] * hi[x] - lo[y] * hi[y],
                    k * a * b + fabs(lo[x] * hi[x]) + fabs(lo[y] * hi[y]), lo, hi,
                )
                value, rhs = value + 4, rhs + 1
        for i in range(self.products.shape[0]):
            at, k = &self.products[i, 0], self.product_k[i]
            x, y, corner = at[1], at[2], self.corners[i]
            # k (x - a)(y - b) has a known sign at each corner (a, b).
            a, b = hi[x] if corner & 1 else lo[x], hi[y] if corner & 2 else lo[y]
            sign = 1 if corner == 0 or corner == 3 else -1
            value[0], value[1], value[2] = -sign, sign * k * b, sign * k * a
            _finish(value, rhs, at, 3, sign * k * a * b, fabs(k * a * b), lo, hi)
            value, rhs = value + 3, rhs + 1


@cython.final
cdef class Splitter:
    cdef const idx[:, ::1] surfaces, products
    cdef const double[::1] surface_k, surface_weight, product_k, product_weight

    def __init__(self, surfaces, products):
        self.surfaces, self.surface_k, self.surface_weight = surfaces[:3]
        self.products, self.product_k, self.product_weight = products[:3]

    def choose(self, const double[::1] lower, const double[::1] upper, const double[::1] point):
        cdef double miss = 0
        cdef idx variable = self._choose(&lower[0], &upper[0], &point[0], &miss)
        return variable, miss

    cdef idx _choose(
        self, const double* lo, const double* hi, const double* p, double* miss
    ) noexcept nogil:
        cdef Choice best = Choice(-1, -1, -1)
        cdef idx i, u, v, x, y
        cdef double k, score, error
        miss[0] = 0
        for i in range(self.surfaces.shape[0]):
            u, v, k = self.surfaces[i, 0], self.surfaces[i, 1], self.surface_k[i]
            x, y = self.surfaces[i, 2], self.surfaces[i, 3]
            score = fabs(k * p[u] * p[v] - p[x] * p[x] - p[y] * p[y])
            miss[0] = max(miss[0], score)
            score *= self.surface_weight[i]
            error = k * min((p[u] - lo[u]) * (p[v] - lo[v]), (hi[u] - p[u]) * (hi[v] - p[v]))
            _consider(&best, x, score, (p[x] - lo[x]) * (hi[x] - p[x]), lo, hi)
            _consider(&best, y, score, (p[y] - lo[y]) * (hi[y] - p[y]), lo, hi)
            _consider(&best, u, score, error, lo, hi)
        for i in range(self.products.shape[0]):
            x, y = self.products[i, 1], self.products[i, 2]
            score = fabs(p[self.products[i, 0]] - self.product_k[i] * p[x] * p[y])
            miss[0] = max(miss[0], score)
            score *= self.product_weight[i]
            _consider(&best, x, score, hi[x] - lo[x], lo, hi)
            _consider(&best, y, score, hi[y] - lo[y], lo, hi)
        return best.variable
