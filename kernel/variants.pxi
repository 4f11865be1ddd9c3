# Local optima of many variants of one problem, each from the optimum of a similar one.
#
# If the same bounds are active in both, a few plain Newton steps with those variables held lead
# from one to the other. Otherwise the interior-point method starts afresh.

# The guess of which bounds are active is made this often, and each gets this many Newton steps.
cdef int GUESSES = 3, NEWTON_STEPS = 6
# A scaled bound may be missed by this much, and a reduced cost may have the wrong sign by this.
cdef double MISSED = 1e-10, WRONG_SIGN = 1e-8
# The equations' scaled residuals are driven below this.
cdef double POLISHED = 1e-12
# No free variable has a bound in Newton's method, so its barrier is as good as zero.
cdef double NO_BARRIER = 1e-30


def solve_variants(
    Iterate it, const double[:, ::1] rhs, const double[:, ::1] square, const double[:, ::1] slope,
    const double[:, ::1] lower, const double[:, ::1] upper, double[:, ::1] points,
    double[:, ::1] multipliers, signed char[:, ::1] active, unsigned char[::1] solved,
    const double[::1] flat, double push, int iterations,
):
    cdef vector[double] held
    cdef idx k
    with nogil:
        held.resize(2 * it.s.n)
        for k in range(solved.shape[0]):
            it.rhs, it.square, it.slope = rhs[k], square[k], slope[k]
            it.x, it.y = points[k], multipliers[k]
            if not (solved[k] and _follow(it, &lower[k, 0], &upper[k, 0], &active[k, 0], held)):
                solved[k] = _afresh(it, &lower[k, 0], &upper[k, 0], &flat[0], push, iterations)
                _find_active(it, &active[k, 0])


cdef bint _afresh(
    Iterate it, const double* lower, const double* upper, const double* flat, double push,
    int iterations,
) noexcept nogil:
    """Solve by the interior-point method from the `flat` start. Returns whether it converged."""
    cdef int j
    for j in range(it.s.n):
        it.x[j] = flat[j]
    for j in range(it.s.m):
        it.y[j] = 0
    it._begin(lower, upper, push)
    if it._advance(iterations, INFINITY) != 1:
        return False
    it._polish(POLISHED)
    return True


cdef void _find_active(Iterate it, signed char* active) noexcept nogil:
    """Mark each variable -1 if it is at its lower bound, 1 at its upper, and otherwise 0.

    A fixed variable is at both, and is marked with the one that holds the cost back.
    """
    cdef int j
    for j in range(it.s.n):
        if it.free[j]:
            active[j] = (it.z_hi[j] > it.hi[j] - it.x[j]) - (it.z_lo[j] > it.x[j] - it.lo[j])
        else:
            active[j] = 1 if it.gradient[j] < 0 else -1


cdef bint _follow(
    Iterate it, const double* lower, const double* upper, signed char* active, vector[double]& held
) noexcept nogil:
    """Newton's method with the active variables held at their bounds, and no other bounds."""
    cdef int n = it.s.n, j
    for _ in range(GUESSES):
        for j in range(n):
            if active[j] or lower[j] == upper[j]:
                held[j] = held[n + j] = upper[j] if active[j] > 0 else lower[j]
            else:
                held[j], held[n + j] = -INFINITY, INFINITY
        it._begin(&held[0], &held[n], NO_BARRIER)
        if it._advance(NEWTON_STEPS, INFINITY) != 1:
            return False
        if not _revise(it, lower, upper, active):
            it._polish(POLISHED)
            return True
    return False


cdef bint _revise(
    Iterate it, const double* lower, const double* upper, signed char* active
) noexcept nogil:
    """Free each held variable that pulls inwards, and hold the one that is furthest outside.

    Returns whether there was any.
    """
    cdef int j, worst = -1
    cdef double furthest = MISSED
    cdef bint freed = False
    for j in range(it.s.n):
        if active[j] * it.gradient[j] > WRONG_SIGN and lower[j] < upper[j]:
            active[j], freed = 0, True
        elif max(lower[j] - it.x[j], it.x[j] - upper[j]) > furthest:
            worst, furthest = j, max(lower[j] - it.x[j], it.x[j] - upper[j])
    if worst >= 0:
        active[worst] = 1 if it.x[worst] > upper[worst] else -1
    return freed or worst >= 0
