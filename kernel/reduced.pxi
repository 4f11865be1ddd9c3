# A conic problem with its defined and its fixed variables substituted out.
#
# A defined variable is one that a row gives in terms of older ones, such as p_near = r ℓ - p_far.
# The solver sees only the remaining variables, which makes its linear system smaller.

cdef struct Term:
    idx slot  # the entry of the full system that this term comes from
    idx row
    idx target  # first a reduced column, then a position in the reduced matrix
    double weight


@cython.final
cdef class ReducedSystem:
    cdef const idx[::1] start, column, definition_start, definition_column, defined_by, position
    cdef const double[::1] definition_value, definition_rhs
    cdef vector[Term] terms
    cdef readonly object indptr, indices

    def __init__(self, start, column, definitions, definition_rhs, defined_by, position):
        self.start, self.column = start, column
        self.definition_start, self.definition_column, self.definition_value = definitions
        self.definition_rhs, self.defined_by, self.position = definition_rhs, defined_by, position
        cdef idx row, slot
        with nogil:
            for row in range(self.start.shape[0] - 1):
                for slot in range(self.start[row], self.start[row + 1]):
                    self._substitute(slot, row, self.column[slot], 1)
        self._lay_out(np.max(position, initial=-1) + 1)

    cdef inline idx _pivot(self, idx j) noexcept nogil:
        """Where j stands in its defining row: last, since it is newer than its arguments."""
        return self.definition_start[self.defined_by[j] + 1] - 1

    cdef double _defined(self, idx j, const double* x) noexcept nogil:
        """The value that its defining row gives to variable j."""
        cdef double total = self.definition_rhs[self.defined_by[j]]
        cdef idx k
        for k in range(self.definition_start[self.defined_by[j]], self._pivot(j)):
            total -= self.definition_value[k] * x[self.definition_column[k]]
        return total / self.definition_value[self._pivot(j)]

    cdef int _substitute(self, idx slot, idx row, idx j, double weight) except -1 nogil:
        """Add the terms that weight × x[j] comes to, with each definition written out."""
        cdef idx k
        if self.position[j] >= 0:
            self.terms.push_back(Term(slot, row, self.position[j], weight))
        elif self.defined_by[j] >= 0:
            weight /= -self.definition_value[self._pivot(j)]
            for k in range(self.definition_start[self.defined_by[j]], self._pivot(j)):
                self._substitute(
                    slot, row, self.definition_column[k], weight * self.definition_value[k]
                )

    cdef _lay_out(self, idx width):
        """Give each term its position in a CSC matrix. The terms come in row order."""
        self.indptr = np.zeros(width + 1, dtype=np.intp)
        cdef idx[::1] indptr = self.indptr, indices
        cdef vector[idx] last_row, filled
        cdef idx j, k
        last_row.assign(width, -1)
        for k in range(<idx>self.terms.size()):
            j = self.terms[k].target
            indptr[j + 1] += last_row[j] != self.terms[k].row
            last_row[j] = self.terms[k].row
        for j in range(width):
            indptr[j + 1] += indptr[j]
            filled.push_back(indptr[j])
        indices = self.indices = np.empty(indptr[width], dtype=np.intp)
        for k in range(<idx>self.terms.size()):
            j = self.terms[k].target
            if filled[j] == indptr[j] or indices[filled[j] - 1] != self.terms[k].row:
                indices[filled[j]] = self.terms[k].row
                filled[j] += 1
            self.terms[k].target = filled[j] - 1

    cdef void _complete(self, double* x, const double* lo, const double* hi) noexcept nogil:
        """Set the variables that are not in the reduced system."""
        cdef idx j
        for j in range(self.position.shape[0]):
            if self.defined_by[j] >= 0:
                x[j] = self._defined(j, x)
            elif self.position[j] < 0:
                x[j] = (lo[j] + hi[j]) / 2

    cdef void reduce(
        self, const double* value, const double* rhs, const double* origin, double[::1] entry,
        double[::1] side,
    ) noexcept nogil:
        """Write the reduced matrix's entries and right side.

        `origin` has all the variables at the point where the reduced ones are zero.
        """
        cdef idx row, k
        for k in range(entry.shape[0]):
            entry[k] = 0
        for k in range(<idx>self.terms.size()):
            entry[self.terms[k].target] += self.terms[k].weight * value[self.terms[k].slot]
        for row in range(side.shape[0]):
            side[row] = rhs[row]
            for k in range(self.start[row], self.start[row + 1]):
                side[row] -= value[k] * origin[self.column[k]]

    cdef void expand(
        self, const double* reduced, const double* lo, const double* hi, double* x
    ) noexcept nogil:
        """The values of all variables, from those of the reduced ones, or from zeros for NULL."""
        cdef idx j
        for j in range(self.position.shape[0]):
            if self.position[j] >= 0:
                x[j] = reduced[self.position[j]] if reduced else 0
        self._complete(x, lo, hi)

    def eliminate(self, double[::1] slope, const double[::1] kept, double[::1] multiplier):
        with nogil:
            self._eliminate(&slope[0], &kept[0], &multiplier[0])

    cdef void _eliminate(self, double* slope, const double* kept, double* y) noexcept nogil:
        cdef idx j, k, row
        for j in range(self.position.shape[0] - 1, -1, -1):
            row = self.defined_by[j]
            if row >= 0:
                y[row] = (kept[j] - slope[j]) / self.definition_value[self._pivot(j)]
                for k in range(self.definition_start[row], self._pivot(j) + 1):
                    slope[self.definition_column[k]] += y[row] * self.definition_value[k]
