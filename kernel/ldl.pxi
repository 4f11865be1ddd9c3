# Sparse LDLᵀ in a fixed minimum-degree order. A tree has almost no fill in that order.

cimport cython
from libc.math cimport fabs
from libcpp.algorithm cimport lower_bound, sort
from libcpp.vector cimport vector


cdef inline void _tidy(
    vector[int]& near, vector[int]& rank, vector[int]& seen, int mark
) noexcept nogil:
    """Drop repeats and eliminated vertices from a list of neighbours, and mark those left."""
    cdef size_t k, kept = 0
    for k in range(near.size()):
        if rank[near[k]] < 0 and seen[near[k]] != mark:
            seen[near[k]], near[kept] = mark, near[k]
            kept += 1
    near.resize(kept)


@cython.final
cdef class Pattern:
    """The elimination order and the factor's pattern for a symmetric matrix."""

    cdef int size
    cdef vector[int] rank  # by index: when it is eliminated
    cdef vector[int] start, below  # the factor's columns, by rank, each sorted
    cdef vector[int] slot  # by given entry: its place among the factor's entries, then diagonal

    cdef void analyse(self, int size, vector[int]& row, vector[int]& col) noexcept nogil:
        cdef size_t k
        cdef int a, b, at
        self.size = size
        self._order(row, col)
        for k in range(self.below.size()):
            self.below[k] = self.rank[self.below[k]]
        for a in range(size):
            sort(self.below.begin() + self.start[a], self.below.begin() + self.start[a + 1])
        for k in range(row.size()):
            a, b = self.rank[row[k]], self.rank[col[k]]
            a, b = min(a, b), max(a, b)
            at = lower_bound(
                self.below.begin() + self.start[a], self.below.begin() + self.start[a + 1], b
            ) - self.below.begin()
            self.slot.push_back(at if a != b else <int>self.below.size() + a)

    cdef void _order(self, vector[int]& row, vector[int]& col) noexcept nogil:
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
            graph[v].reserve(10)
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
        """Factor in place, leaving 1/D on the diagonal. Returns the count of negative pivots."""
        cdef double* diagonal = entry + self.below.size()
        cdef int j, negative = 0
        for j in range(self.size):
            if not fabs(diagonal[j]) > 1e-30:
                return -1
            negative += diagonal[j] < 0
            self._eliminate(j, entry, diagonal)
        return negative

    cdef void factor_signed(self, double* entry, const char* negative, double shift) noexcept nogil:
        """The same where each pivot's sign is known. Each is moved by `shift` to that side."""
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
