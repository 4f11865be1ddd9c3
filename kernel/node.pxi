# One node of the search, from propagation to the checked bound and the choice of branch.

# The `entry_point` of propagation.pyx. It returns 0 if the box has no point below the cutoff.
ctypedef int (*Tighten)(void* propagator, double* lo, double* hi, double cutoff) except -1 nogil


cdef struct Conclusion:
    double bound
    idx variable  # where to split, or -1
    double miss  # the most by which the relaxed point misses a nonconvex constraint


def evaluate_node(
    propagator, Relaxation relaxation, Splitter splitter, Task task, bint lenient, double far
):
    cdef Tighten tighten = <Tighten>PyCapsule_GetPointer(propagator.entry_point, NULL)
    cdef void* state = <void*>propagator
    cdef Answer answer = relaxation._blank()
    cdef Conclusion found = Conclusion(INFINITY, -1, 0)
    cdef bint is_solved = False
    with nogil:
        if tighten(state, &task.lower[0], &task.upper[0], task.target):
            found.bound = -INFINITY
            is_solved = relaxation._set_box(&task.lower[0], &task.upper[0]) <= far
        if is_solved:
            relaxation._solve(task, answer)
            found = _conclude(answer, splitter, task.lower, task.upper, task.target, lenient)
    return answer if is_solved else None, (found.bound, found.variable, found.miss)


def conclude_node(
    Answer answer, Splitter splitter, double[::1] lower, double[::1] upper, double cutoff,
    bint lenient,
):
    cdef Conclusion found
    with nogil:
        found = _conclude(answer, splitter, lower, upper, cutoff, lenient)
    return found.bound, found.variable, found.miss


cdef Conclusion _conclude(
    Answer answer, Splitter splitter, double[::1] lower, double[::1] upper, double cutoff,
    bint lenient,
) noexcept nogil:
    cdef Conclusion found = Conclusion(answer.bound(&lower[0], &upper[0]), -1, 0)
    if found.bound < cutoff and answer.has_point and (answer.solved or lenient):
        if cutoff - found.bound < INFINITY:
            _shrink(
                answer.size, answer.square, answer.slope, answer.error, &lower[0], &upper[0],
                cutoff - found.bound,
            )
        found.variable = splitter._choose(&lower[0], &upper[0], answer.x, &found.miss)
    return found
