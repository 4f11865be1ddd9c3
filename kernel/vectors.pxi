# C++'s growable array, declared so that running out of memory raises MemoryError.
#
# Cython's own declaration leaves `assign` unguarded, and a failure there would abort the process.
# Two rules follow, and tests/kernel/test_out_of_memory.py holds the kernels to them. Never copy a
# vector with `=`, which Cython does not guard. And never call a method marked `except +` from a
# `noexcept` function: Cython would print the error and carry on with a half-filled array.

from libc.string cimport memcpy

cdef extern from "<vector>" namespace "std" nogil:
    cdef cppclass vector[T]:
        cppclass iterator:
            T& operator*()
            iterator operator++()
            bint operator!=(iterator)
        void assign(iterator, iterator) except +
        void assign(size_t, const T&) except +
        void push_back(const T&) except +
        void reserve(size_t) except +
        void resize(size_t) except +
        T& operator[](size_t)
        T& back()
        T* data()
        iterator begin()
        iterator end()
        size_t size()
        bint empty()
        void clear()
        void pop_back()
        void swap(vector&)


cdef inline void set_to_zero(vector[double]& numbers) noexcept nogil:
    """Unlike `assign`, this never allocates, so a solver's inner loop may call it."""
    cdef double* first = numbers.data()
    cdef size_t k
    for k in range(numbers.size()):
        first[k] = 0


cdef inline void copy_into(vector[double]& target, vector[double]& source) noexcept nogil:
    """Copy between two vectors of one size, without allocating."""
    memcpy(target.data(), source.data(), source.size() * sizeof(double))
