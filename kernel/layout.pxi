# The sparsity of a conic problem and of its linear system, analysed once for any number of solves.

# An inequality with up to this many entries is folded into the Hessian. A longer one would make
# that dense, so it keeps a row of its own in the linear system.
cdef int SHORT = 8


cdef struct Cone:
    int first, size  # its rows
    int order  # of its matrix, or 0 for a second-order cone
    int support, width  # where the list of its columns starts, and its length
    int scaling  # where its scaling is kept


@cython.final
cdef class Layout:
    cdef int n, rows, equalities, scalars, degree, scalings, work
    cdef vector[int] start, column, source  # by rows; `source` is each entry's place in the input
    cdef vector[int] own  # by scalar row: its unknown in the linear system, or -1
    cdef vector[int] support, local  # the cones' columns, and each entry's place among them
    cdef vector[Cone] cones
    cdef vector[char] negative  # by rank in the linear system, whether its pivot is negative
    cdef Pattern pattern

    def __init__(
        self, const idx[::1] indptr, const idx[::1] indices, int equalities, int inequalities,
        const idx[::1] cone_sizes, const idx[::1] orders,
    ):
        self.n, self.equalities = indptr.shape[0] - 1, equalities
        self.rows = self.scalars = equalities + inequalities
        self.degree, self.pattern = inequalities, Pattern()
        cdef idx k
        with nogil:
            for k in range(cone_sizes.shape[0]):
                self._add_cone(cone_sizes[k], 0)
            for k in range(orders.shape[0]):
                self._add_cone(orders[k] * (orders[k] + 1) // 2, orders[k])
            self._transpose(indptr, indices)
            self._find_supports()
            self._analyse()

    cdef int _add_cone(self, int size, int order) except -1 nogil:
        self.cones.push_back(Cone(self.rows, size, order, 0, 0, self.scalings))
        self.rows += size
        self.degree += max(order, 1)
        self.scalings += 2 * order * order if order else size + 1

    cdef int _transpose(self, const idx[::1] indptr, const idx[::1] indices) except -1 nogil:
        """Store by rows the matrix that is given by columns."""
        cdef idx j, k, at
        self.start.assign(self.rows + 2, 0)
        self.column.resize(indices.shape[0])
        self.source.resize(indices.shape[0])
        for k in range(indices.shape[0]):
            self.start[indices[k] + 2] += 1
        for k in range(self.rows):
            self.start[k + 2] += self.start[k + 1]
        for j in range(self.n):
            for k in range(indptr[j], indptr[j + 1]):
                at = self.start[indices[k] + 1]
                self.column[at], self.source[at] = j, k
                self.start[indices[k] + 1] += 1

    cdef int _find_supports(self) except -1 nogil:
        """List the columns that each cone's rows use, and size the solver's work space for that."""
        cdef vector[int] place
        cdef Cone* cone
        cdef int c, k
        place.assign(self.n, -1)
        self.local.resize(self.column.size())
        for c in range(<int>self.cones.size()):
            cone = &self.cones[c]
            cone.support = self.support.size()
            for k in range(self.start[cone.first], self.start[cone.first + cone.size]):
                if place[self.column[k]] < cone.support:
                    place[self.column[k]] = self.support.size()
                    self.support.push_back(self.column[k])
                self.local[k] = place[self.column[k]] - cone.support
            cone.width = self.support.size() - cone.support
            self.work = max(self.work, (2 * cone.width + 6) * cone.size + cone.width)

    cdef int _analyse(self) except -1 nogil:
        """List the linear system's entries in the order of `_assemble`, and renumber by rank."""
        cdef vector[int] a, b
        cdef int size = self.n, i, k, m
        cdef Cone cone
        for i in range(self.scalars):
            if i < self.equalities or self.start[i + 1] - self.start[i] > SHORT:
                self.own.push_back(size)
                size += 1
            else:
                self.own.push_back(-1)
            for k in range(self.start[i], self.start[i + 1]):
                for m in range(k if self.own[i] >= 0 else self.start[i], k + 1):
                    a.push_back(self.column[k])
                    b.push_back(self.own[i] if self.own[i] >= 0 else self.column[m])
        for cone in self.cones:
            for k in range(cone.support, cone.support + cone.width):
                for m in range(cone.support, k + 1):
                    a.push_back(self.support[k])
                    b.push_back(self.support[m])
        self.pattern.analyse(size, a, b)
        self.negative.assign(size, False)
        for i in range(self.scalars):
            if self.own[i] >= 0:
                self.own[i] = self.pattern.rank[self.own[i]]
                self.negative[self.own[i]] = True
        for k in range(<int>self.column.size()):
            self.column[k] = self.pattern.rank[self.column[k]]
