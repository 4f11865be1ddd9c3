# What a primal-dual method needs of second-order and semidefinite cones.
#
# For a slack s and its multiplier z, both inside the cone, a Newton step obeys dz = aim - D ds.
# D is Nesterov and Todd's scaling for a second-order cone, and Z ⊗ S⁻¹ for a matrix.

from libc.math cimport sqrt

cdef double ROOT_TWO = 1.4142135623730951
# A step that would leave the semidefinite cone is cut to this share, until it is this short.
cdef double BACKTRACK = 0.9, SHORTEST_STEP = 1e-12


cdef inline double _hyperbolic(const double* a, const double* b, int size) noexcept nogil:
    """a₀ b₀ - Σ a_i b_i. For a = b with a₀ > 0, it is positive just inside the cone."""
    cdef double total = a[0] * b[0]
    cdef int i
    for i in range(1, size):
        total -= a[i] * b[i]
    return total


cdef inline bint soc_scale(
    const double* s, const double* z, int size, double* w, double* eta_squared
) noexcept nogil:
    """Find w and η², for which D = (2 w wᵀ - J) / η² maps s to z. J is diag(1, -1, ..., -1)."""
    cdef double s_norm = _hyperbolic(s, s, size), z_norm = _hyperbolic(z, z, size), inner = 0
    cdef int i
    if not (s_norm > 0 and z_norm > 0):
        return False
    s_norm, z_norm = sqrt(s_norm), sqrt(z_norm)
    for i in range(size):
        inner += s[i] * z[i]
    cdef double factor = 1 / sqrt(2 * s_norm * z_norm * (s_norm * z_norm + inner))
    w[0] = (z[0] * s_norm + s[0] * z_norm) * factor
    for i in range(1, size):
        w[i] = (z[i] * s_norm - s[i] * z_norm) * factor
    eta_squared[0] = s_norm / z_norm
    return True


cdef inline void soc_apply(
    const double* w, double eta_squared, int size, const double* v, double* out
) noexcept nogil:
    """out = D v."""
    cdef double along = 0, factor = 1 / eta_squared
    cdef int i
    for i in range(size):
        along += 2 * w[i] * v[i]
    out[0] = (along * w[0] - v[0]) * factor
    for i in range(1, size):
        out[i] = (along * w[i] + v[i]) * factor


cdef inline void _boost(const double* w, int size, const double* v, double* out) noexcept nogil:
    """The square root of 2 w wᵀ - J, times v."""
    cdef double along = 0
    cdef int i
    for i in range(1, size):
        along += w[i] * v[i]
    cdef double shift = v[0] + along / (1 + w[0])
    out[0] = w[0] * v[0] + along
    for i in range(1, size):
        out[i] = v[i] + shift * w[i]


cdef inline void soc_aim(
    const double* w, double eta_squared, int size, const double* s, const double* z,
    const double* ds, double centre, double* aim, double* work,
) noexcept nogil:
    """aim = centre s⁻¹ - z, less Mehrotra's correction for the predicted step ds."""
    cdef double* point = work
    cdef double* step = work + size
    cdef int i
    _boost(w, size, s, point)
    _boost(w, size, ds, step)  # scaled like this, the predicted dz is -(point + step)
    aim[0] = centre * eta_squared
    for i in range(size):
        aim[0] += step[i] * (point[i] + step[i])
    for i in range(1, size):
        aim[i] = step[0] * (point[i] + step[i]) + (point[0] + step[0]) * step[i]
    step[0] = _hyperbolic(point, aim, size) / _hyperbolic(s, s, size)
    cdef double inverse = 1 / point[0]
    for i in range(1, size):
        step[i] = (aim[i] - step[0] * point[i]) * inverse
    _boost(w, size, step, aim)
    inverse = 1 / eta_squared
    for i in range(size):
        aim[i] = aim[i] * inverse - z[i]


cdef inline double soc_reach(
    const double* v, const double* step, int size, double length
) noexcept nogil:
    """The longest step, up to `length`, that keeps v in the cone."""
    cdef double a = _hyperbolic(step, step, size), b = _hyperbolic(v, step, size)
    cdef double c = _hyperbolic(v, v, size)
    if v[0] + length * step[0] > 0 and c + length * (2 * b + length * a) > 0:
        return length
    return min(length, c / (sqrt(max(b * b - a * c, 0)) - b))


cdef inline void _unpack(const double* packed, int n, double* matrix) noexcept nogil:
    """Fill an n × n matrix from its upper triangle, packed by columns with √2 off the diagonal."""
    cdef int i, j
    for j in range(n):
        for i in range(j):
            matrix[i * n + j] = matrix[j * n + i] = packed[i] * (1 / ROOT_TWO)
        matrix[j * n + j] = packed[j]
        packed += j + 1


cdef inline void _pack_symmetric_part(const double* matrix, int n, double* packed) noexcept nogil:
    cdef int i, j
    for j in range(n):
        for i in range(j):
            packed[i] = (matrix[i * n + j] + matrix[j * n + i]) * (1 / ROOT_TWO)
        packed[j] = matrix[j * n + j]
        packed += j + 1


cdef inline void _multiply(const double* a, const double* b, int n, double* out) noexcept nogil:
    cdef int i, j, k
    cdef double factor
    for i in range(n * n):
        out[i] = 0
    for i in range(n):
        for k in range(n):
            factor = a[i * n + k]
            if factor != 0:
                for j in range(n):
                    out[i * n + j] += factor * b[k * n + j]


cdef inline bint _invert(double* a, int n) noexcept nogil:
    """Invert in place, by Gauss-Jordan elimination. False unless it is positive definite."""
    cdef int i, j, k
    cdef double pivot, factor
    for k in range(n):
        if not a[k * n + k] > 0:
            return False
        pivot, a[k * n + k] = 1 / a[k * n + k], 1
        for j in range(n):
            a[k * n + j] *= pivot
        for i in range(n):
            if i != k:
                factor, a[i * n + k] = a[i * n + k], 0
                for j in range(n):
                    a[i * n + j] -= factor * a[k * n + j]
    return True


cdef inline bint _is_definite(double* a, int n) noexcept nogil:
    """Whether the matrix is positive definite. The elimination overwrites it."""
    cdef int i, j, k
    cdef double factor
    for k in range(n):
        if not a[k * n + k] > 0:
            return False
        for i in range(k + 1, n):
            factor = a[k * n + i] / a[k * n + k]
            for j in range(i, n):
                a[i * n + j] -= factor * a[k * n + j]
    return True


cdef inline bint psd_scale(const double* s, const double* z, int n, double* pair) noexcept nogil:
    """Write S⁻¹ and then Z into `pair`, as full matrices. False unless S is positive definite."""
    _unpack(s, n, pair)
    _unpack(z, n, pair + n * n)
    return _invert(pair, n)


cdef inline void psd_apply(
    const double* pair, int n, const double* v, double* out, double* work
) noexcept nogil:
    """out = D v, the symmetric part of S⁻¹ V Z."""
    _unpack(v, n, work)
    _multiply(pair, work, n, work + n * n)
    _multiply(work + n * n, pair + n * n, n, work)
    _pack_symmetric_part(work, n, out)


cdef inline void psd_apply_sparse(
    const double* pair, int n, const double* v, double* out, double* work
) noexcept nogil:
    """`psd_apply` for a v with few entries. It forms Z (V S⁻¹), skipping the zero rows of V S⁻¹."""
    cdef double* half = work + n * n
    cdef int i, j, k
    cdef bint used
    _unpack(v, n, work)
    _multiply(work, pair, n, half)
    for i in range(n * n):
        work[i] = 0
    for k in range(n):
        used = False
        for j in range(n):
            used |= half[k * n + j] != 0
        for i in range(n if used else 0):
            for j in range(n):
                work[i * n + j] += pair[n * n + i * n + k] * half[k * n + j]
    _pack_symmetric_part(work, n, out)


cdef inline void psd_aim(
    const double* pair, int n, const double* ds, const double* dz, double centre, double* aim,
    double* work,
) noexcept nogil:
    """aim = S⁻¹ (centre I - dS dZ) - Z, for the predicted steps dS and dZ."""
    cdef int i
    _unpack(ds, n, work)
    _unpack(dz, n, work + n * n)
    _multiply(work, work + n * n, n, work + 2 * n * n)
    for i in range(n):
        work[2 * n * n + i * n + i] -= centre
    _multiply(pair, work + 2 * n * n, n, work)
    for i in range(n * n):
        work[i] = -work[i] - pair[n * n + i]
    _pack_symmetric_part(work, n, aim)


cdef inline double psd_reach(
    const double* v, const double* step, int n, double length, double* work
) noexcept nogil:
    """A step near the longest, up to `length`, that keeps v positive definite."""
    cdef int i
    while length > SHORTEST_STEP:
        for i in range(n * (n + 1) // 2):
            work[n * n + i] = v[i] + length * step[i]
        _unpack(work + n * n, n, work)
        if _is_definite(work, n):
            break
        length *= BACKTRACK
    return length
