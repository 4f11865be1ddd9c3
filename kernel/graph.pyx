"""Walks over the bus graph."""

import numpy as np

include "vectors.pxi"

ctypedef Py_ssize_t idx


cdef int _incidence(
    idx n, const idx[::1] tail, const idx[::1] head, vector[idx]& start, vector[idx]& edge
) except -1 nogil:
    """List the edges at vertex v in edge[start[v]:start[v + 1]]."""
    cdef idx e, v
    start.assign(n + 2, 0)
    edge.resize(2 * tail.shape[0])
    for e in range(tail.shape[0]):
        start[tail[e] + 2] += 1
        start[head[e] + 2] += 1
    for v in range(n):
        start[v + 2] += start[v + 1]
    for e in range(tail.shape[0]):
        edge[start[tail[e] + 1]] = e
        start[tail[e] + 1] += 1
        edge[start[head[e] + 1]] = e
        start[head[e] + 1] += 1


def spanning_forest(const idx[::1] tail, const idx[::1] head, const idx[::1] candidates):
    cdef idx n = candidates.shape[0], seen = 0, done = 0, c, k, v, other
    cdef vector[idx] start, edge
    result = np.full((5, n), -1, dtype=np.intp)
    cdef idx[::1] order = result[0], parent = result[1], via = result[2]
    cdef idx[::1] depth = result[3], root = result[4]
    with nogil:
        _incidence(n, tail, head, start, edge)
        for c in range(n):
            v = candidates[c]
            if root[v] >= 0:
                continue
            root[v], depth[v], order[seen] = v, 0, v
            seen += 1
            while done < seen:
                v = order[done]
                done += 1
                for k in range(start[v], start[v + 1]):
                    other = tail[edge[k]] + head[edge[k]] - v
                    if root[other] < 0:
                        root[other], depth[other] = root[v], depth[v] + 1
                        parent[other], via[other], order[seen] = v, edge[k], other
                        seen += 1
    return tuple(result)


def cycle_core(const idx[::1] tail, const idx[::1] head, const unsigned char[::1] pinned):
    cdef idx n = pinned.shape[0], k, v, other
    cdef vector[idx] start, edge, degree, leaves
    result = np.ones(n, dtype=bool)
    cdef unsigned char[::1] kept = result
    with nogil:
        _incidence(n, tail, head, start, edge)
        for v in range(n):
            degree.push_back(start[v + 1] - start[v])
            if degree[v] <= 1 and not pinned[v]:
                leaves.push_back(v)
        while not leaves.empty():
            v = leaves.back()
            leaves.pop_back()
            kept[v] = False
            for k in range(start[v], start[v + 1]):
                other = tail[edge[k]] + head[edge[k]] - v
                degree[other] -= 1
                if degree[other] == 1 and not pinned[other]:
                    leaves.push_back(other)
    return result


def sum_from_root(const idx[::1] order, const idx[::1] parent, const double[::1] step):
    result = np.array(step)
    cdef double[::1] total = result
    cdef idx k
    with nogil:
        for k in range(order.shape[0]):
            if parent[order[k]] >= 0:
                total[order[k]] += total[parent[order[k]]]
    return result


def sum_of_subtree(const idx[::1] order, const idx[::1] parent, const double[::1] value):
    result = np.array(value)
    cdef double[::1] total = result
    cdef idx k
    with nogil:
        for k in range(order.shape[0] - 1, -1, -1):
            if parent[order[k]] >= 0:
                total[parent[order[k]]] += total[order[k]]
    return result
