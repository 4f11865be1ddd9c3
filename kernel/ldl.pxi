# Factors a sparse symmetric matrix as L D Lᵀ, with L unit lower triangular and D diagonal.
#
# The order of elimination is fixed beforehand, by minimum degree: always eliminate the index with
# the fewest neighbours. On a tree, L then has almost no entries that the matrix lacks.

cimport cython
from libc.math cimport fabs
from libcpp.algorithm cimport lower_bound, sort

include "vectors.pxi"

# A pivot smaller than this makes the matrix singular for all purposes.
cdef double SMALLEST_PIVOT = 1e-30
# Room for this many neighbours of each index saves most reallocations while ordering.
cdef int USUAL_DEGREE = 10


cdef inline int _tidy(
    vector[int]& near, vector[int]& rank, vector[int]& seen, int mark
) except -1 nogil:
    """Drop repeats and eliminated vertices from a list of neighbours, and mark those left."""
    cdef size_t k, kept = 0
    for k in range(near.size()):
        if rank[near[k]] < 0 and seen[near[k]] != mark:
            seen[near[k]], near[kept] = mark, near[k]
            kept += 1
    near.resize(kept)


@cython.final
cdef class Pattern:
    """The elimination order and the factor's pattern for a symmetric matrix.

    The matrix's values, and later the factor's, are kept in one array `entry`: first those below
    the diagonal, in the order of `below`, and then the diagonal.
    """

    cdef int size
    cdef vector[int] rank  # by index, its place in the order of elimination
    cdef vector[int] start, below  # the factor's columns, by rank, each sorted
    cdef vector[int] slot  # by entry given to `analyse`, its place in the array of values

    cdef int analyse(self, int size, vector[int]& row, vector[int]& col) except -1 nogil:
        """Find the order and the pattern for a matrix with entries at (row[k], col[k])."""
        cdef size_t k
        cdef int a, b, at
        self.size = size
        self._order(row, col)
        for k in range(self.below.size()):
            self.below[k] = self.rank[self.below[k]]
        for a in range(size):
            sort(self.below.data() + self.start[a], self.below.data() + self.start[a + 1])
        for k in range(row.size()):
            a, b = self.rank[row[k]], self.rank[col[k]]
            a, b = min(a, b), max(a, b)
            at = lower_bound(
                self.below.data() + self.start[a], self.below.data() + self.start[a + 1], b
            ) - self.below.data()
            self.slot.push_back(at if a != b else <int>self.below.size() + a)

    cdef int _order(self, vector[int]& row, vector[int]& col) except -1 nogil:
        """Set `rank`, and list in `below` the neighbours that each index has when it goes."""
        cdef vector[vector[int]] graph, waiting
        cdef vector[int] degree, seen
        cdef int v, least = 0, done = 0, mark = 0
        cdef size_t i, k
        graph.resize(self.size)
        waiting.resize(self.size + 1)
        degree.assign(self.size, 0)
        seen.assign(self.size, -1)
        self.rank.assign(self.size, -1)
        for v in range(self.size):
            graph[v].reserve(USUAL_DEGREE)
        for k in range(row.size()):
            if row[k] != col[k]:
                graph[row[k]].push_back(col[k])
                graph[col[k]].push_back(row[k])
        for v in range(self.size):
            mark += 1
            _tidy(graph[v], self.rank, seen, mark)
            degree[v] = graph[v].size()
            waiting[degree[v]].push_back(v)
        self.start.push_back(0)
        while done < self.size:
            while waiting[least].empty():
                least += 1
            v = waiting[least].back()
            waiting[least].pop_back()
            if self.rank[v] >= 0 or degree[v] != least:  # a stale entry
                continue
            self.rank[v] = done
            for k in range(graph[v].size()):
                if self.rank[graph[v][k]] < 0:
                    self.below.push_back(graph[v][k])
            for i in range(<size_t>self.start[done], self.below.size()):
                v = self.below[i]
                degree[v] -= 1
                if self.below.size() > <size_t>self.start[done] + 1:  # the others become neighbours
                    mark += 1
                    seen[v] = mark
                    _tidy(graph[v], self.rank, seen, mark)
                    for k in range(<size_t>self.start[done], self.below.size()):
                        if seen[self.below[k]] != mark:
                            graph[v].push_back(self.below[k])
                    degree[v] = graph[v].size()
                waiting[degree[v]].push_back(v)
                least = min(least, degree[v])
            self.start.push_back(self.below.size())
            done += 1

    cdef int factor(self, double* entry) noexcept nogil:
        """Factor in place, leaving 1/D on the diagonal.

        Returns the count of negative pivots, or -1 if the matrix is singular.
        """
        cdef double* diagonal = entry + self.below.size()
        cdef int j, negative = 0
        for j in range(self.size):
            if not fabs(diagonal[j]) > SMALLEST_PIVOT:
                return -1
            negative += diagonal[j] < 0
            self._eliminate(j, entry, diagonal)
        return negative

    cdef void factor_signed(self, double* entry, const char* negative, double shift) noexcept nogil:
        """Factor a matrix whose pivots' signs are known, moving each by `shift` away from zero."""
        cdef double* diagonal = entry + self.below.size()
        cdef double sign
        cdef int j
        for j in range(self.size):
            sign = -1 if negative[j] else 1
            diagonal[j] = sign * (fabs(diagonal[j]) + shift)
            self._eliminate(j, entry, diagonal)

    cdef inline void _eliminate(self, int j, double* entry, double* diagonal) noexcept nogil:
        cdef const int* start = self.start.data()
        cdef const int* below = self.below.data()
        cdef int a, b, at, end = start[j + 1]
        cdef double scaled, inverse = 1 / diagonal[j]
        diagonal[j] = inverse
        for a in range(start[j], end):
            scaled, at = entry[a] * inverse, start[below[a]]
            diagonal[below[a]] -= scaled * entry[a]
            if start[below[a] + 1] - at == end - a - 1:  # both have the same rows, as in a clique
                for b in range(end - a - 1):
                    entry[at + b] -= scaled * entry[a + 1 + b]
            else:
                for b in range(a + 1, end):
                    while below[at] != below[b]:
                        at += 1
                    entry[at] -= scaled * entry[b]
                    at += 1
            entry[a] = scaled

    cdef void solve(self, const double* entry, double* x) noexcept nogil:
        """Solve in place with a factored matrix. `x` is indexed by rank."""
        cdef const double* diagonal = entry + self.below.size()
        cdef int j, a
        cdef double value
        for j in range(self.size):
            value = x[j]
            for a in range(self.start[j], self.start[j + 1]):
                x[self.below[a]] -= entry[a] * value
        for j in range(self.size - 1, -1, -1):
            value = x[j] * diagonal[j]
            for a in range(self.start[j], self.start[j + 1]):
                value -= entry[a] * x[self.below[a]]
            x[j] = value

    cdef void subtract_product(
        self, const double* entry, const double* x, double* y
    ) noexcept nogil:
        """y -= matrix x, for a matrix that is not factored."""
        cdef const double* diagonal = entry + self.below.size()
        cdef int j, a
        cdef double value
        for j in range(self.size):
            value = diagonal[j] * x[j]
            for a in range(self.start[j], self.start[j + 1]):
                value += entry[a] * x[self.below[a]]
                y[self.below[a]] -= entry[a] * x[j]
            y[j] -= value
