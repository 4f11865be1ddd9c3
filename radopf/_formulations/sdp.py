"""The semidefinite relaxation: the matrix W = V V* of all voltage products need not have rank one.

W only has to be semidefinite. Most of its entries belong to no line, and need no variable: edges
are added until the network is chordal, and each clique's block of W is kept semidefinite. The rest
of W can then always be filled in. A clique of two buses is exactly the line's cone (5), which the
model already has.
"""

import heapq
from itertools import combinations

import numpy as np

from radopf._dsl.affine import Affine, stack
from radopf._dsl.builder import ModelBuilder
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Complexes, Floats
from radopf._program.program import Program
from radopf._tolerances import RANK

# The rank needs a dense completion, so it is left out above this many buses.
_RANKED_BUSES = 2000

# A clique of n buses costs the solver about n⁶. A search takes on this much for each second it has.
_EFFORT_A_SECOND = 4e6
# When W is completed, eigenvalues below this share of the largest are the solver's noise.
_NOISE = 1e-7

Elimination = list[tuple[int, list[int]]]


def eliminate(count: int, edges: list[tuple[int, int]]) -> Elimination:
    """Each vertex in minimum-degree order, with the neighbours that it has left by then."""
    adjacent: list[set[int]] = [set() for _ in range(count)]
    for i, j in edges:
        adjacent[i].add(j)
        adjacent[j].add(i)
    waiting = sorted((len(near), vertex) for vertex, near in enumerate(adjacent))
    order: dict[int, list[int]] = {}
    while waiting:
        degree, vertex = heapq.heappop(waiting)
        if vertex not in order and degree == len(adjacent[vertex]):
            order[vertex] = sorted(adjacent[vertex])
            for other in order[vertex]:
                adjacent[other] |= adjacent[vertex]
                adjacent[other] -= {vertex, other}
                heapq.heappush(waiting, (len(adjacent[other]), other))
    return list(order.items())


def maximal_cliques(order: Elimination) -> list[list[int]]:
    """The cliques that lie in no other. Each vertex forms one with its remaining neighbours.

    That lies inside another just if some earlier vertex had exactly those as its neighbours.
    """
    rank, later = {vertex: k for k, (vertex, _) in enumerate(order)}, dict(order)
    absorbed = set()
    for _, near in order:
        if near and len(later[first := min(near, key=rank.__getitem__)]) == len(near) - 1:
            absorbed.add(first)
    return [[vertex, *near] for vertex, near in order if vertex not in absorbed]


class SemidefiniteVoltages:
    """Adds the cliques' semidefinite blocks to the formulation's model, or to a fork of that.

    Together with the lines' equations (2i), they describe the AC problem exactly: a semidefinite
    matrix has rank one if its 2-by-2 minors vanish along a spanning tree. `dense` uses one clique
    of all buses. Cliques are taken smallest first, until their sizes' sixth powers add up to
    `effort`.
    """

    def __init__(
        self,
        formulation: Formulation,
        model: ModelBuilder | None = None,
        dense: bool = False,
        effort: float = np.inf,
    ) -> None:
        grid, topology, model = (
            formulation.grid,
            formulation.grid.topology,
            model or formulation.model,
        )
        count = self._count = len(grid.ids)
        lines = list(zip(topology.line_from.tolist(), topology.line_to.tolist(), strict=True))
        pinned = np.flatnonzero(topology.shared_reference & (topology.parent >= 0))
        references = list(zip(topology.root[pinned].tolist(), pinned.tolist(), strict=True))
        every = [(i, j) for j in range(count) for i in range(j)] if dense else lines + references
        self._order = eliminate(count, every)
        cliques = sorted((each for each in maximal_cliques(self._order) if len(each) > 2), key=len)
        cliques = cliques[
            : np.count_nonzero(np.cumsum([float(len(c)) ** 6 for c in cliques]) <= effort)
        ]
        pairs = [tuple(sorted(pair)) for each in cliques for pair in combinations(each, 2)]
        known = {*lines, *((j, i) for i, j in lines)}
        fill = [
            pair
            for pair in dict.fromkeys(pairs + [tuple(sorted(r)) for r in references])
            if pair not in known
        ]
        most = grid.vmax[np.array(fill, dtype=np.intp).reshape(-1, 2)].prod(axis=1)
        c, s = (model.variables(len(fill), lower=-most, upper=most, typical=1.0) for _ in "cs")
        entry = np.arange(len(lines))
        entry[topology.core_lines] = len(lines) + np.arange(len(topology.core_lines))
        both = formulation.coordinates.line_products, formulation.coordinates.core_products
        line_c, line_s = (stack(*parts)[entry] for parts in zip(*both, strict=True))
        self._entries = stack(formulation.w, line_c, c, line_s, s)
        self._pair = {pair: k for k, pair in enumerate([*lines, *fill])}
        if cliques:
            triangles = self._parts(
                [entry for clique in cliques for entry in self._triangle(clique)]
            )
            model.semidefinite(triangles, [2 * len(clique) for clique in cliques])
        if references:
            turn = grid.reference_angle[topology.root[pinned]] - grid.reference_angle[pinned]
            real, imaginary = (
                self._parts([self._entry(*pair, k) for pair in references]) for k in (False, True)
            )
            model.require(imaginary * np.cos(turn) == real * np.sin(turn), redundant=True)
            model.require(real * np.cos(turn) + imaginary * np.sin(turn) >= 0, redundant=True)

    def _parts(self, entries: list[tuple[int, float]]) -> Affine:
        at, sign = zip(*entries, strict=True)
        return self._entries[np.array(at)] * np.array(sign)

    def _entry(self, i: int, j: int, imaginary: bool) -> tuple[int, float]:
        """Where in `_entries` a part of W_ij = c_ij - j s_ij is, and with which sign."""
        if i == j:
            return i, float(not imaginary)
        forward = (i, j) in self._pair
        at = self._count + self._pair[(i, j) if forward else (j, i)]
        return (at + len(self._pair), -1.0 if forward else 1.0) if imaginary else (at, 1.0)

    def _triangle(self, clique: list[int]) -> list[tuple[int, float]]:
        """The upper triangle of [[Re W, Im W], [-Im W, Re W]], which is semidefinite when W is."""
        size = len(clique)
        return [
            self._entry(clique[row % size], clique[column % size], row < size <= column)
            for column in range(2 * size)
            for row in range(column + 1)
        ]

    def completed(self, x: Floats) -> Complexes:
        """All of W at `x`.

        Missing entries maximise the determinant, as a dense SDP solver's would.
        """
        values, matrix = self._entries.at(x), np.zeros((self._count, self._count), dtype=complex)
        for vertex, near in reversed(self._order):
            parts = [[self._entry(vertex, other, part) for other in near] for part in (False, True)]
            real, imaginary = (np.array([sign * values[at] for at, sign in part]) for part in parts)
            if near:
                block = np.linalg.pinv(matrix[np.ix_(near, near)], rcond=_NOISE, hermitian=True)
                matrix[vertex] = (real + 1j * imaginary) @ block @ matrix[near]
                matrix[vertex, near] = real + 1j * imaginary
                matrix[:, vertex] = matrix[vertex].conj()
            matrix[vertex, vertex] = values[vertex]
        return matrix

    def rank(self, x: Floats) -> int | None:
        if self._count > _RANKED_BUSES:
            return None
        return int(np.count_nonzero(np.linalg.eigvalsh(self.completed(x)) > RANK))


def with_matrices(opf: Formulation, seconds: float) -> Program:
    """The compiled model with the matrices that suit a time limit. Its own variables come first."""
    SemidefiniteVoltages(opf, model := opf.model.fork(), effort=_EFFORT_A_SECOND * seconds)
    return model.compile()
