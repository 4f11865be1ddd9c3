"""What is joined to what in a circuit: its sections, and which of them have a ground."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from radopf._kernel.arrays import Flags, Indices
from radopf._network.circuits.circuit import GROUND, Conductors, Elements

TRANSFORMERS = ("Transformer", "AutoTrans")

# An element grounds a section if lifting all the section's nodes together drives this share of the
# current that its largest admittance would. The trickle that keeps a delta from floating does not.
_GROUNDING = 1e-4


def components(pairs: Indices, count: int) -> Indices:
    """A number for each of `count` vertices, which those share that the pairs join."""
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)


def sections(bus_of_node: Indices, elements: Elements, conductors: Conductors) -> Indices:
    """By bus, its section: the buses that are joined without a transformer."""
    buses = bus_of_node.max() + 1
    is_metal = ~np.isin(elements.kind, TRANSFORMERS)[conductors.element]
    own = np.flatnonzero(is_metal & (conductors.node != GROUND))
    pairs = [bus_of_node[conductors.node[own]], buses + conductors.element[own]]
    return components(np.column_stack(pairs), buses + len(elements))[:buses]


def grounded(
    section_of_node: Indices,
    elements: Elements,
    conductors: Conductors,
    admittance: sparse.csr_array,
) -> Flags:
    """By section, whether a source, a winding or a reactor ties it to ground."""
    section, entries = np.append(section_of_node, -1)[conductors.node], admittance.tocoo()
    together = section[entries.row] == section[entries.col]
    row, values = entries.row[together], entries.data[together]
    lifted, largest = np.zeros(len(section), dtype=complex), np.zeros(len(section))
    np.add.at(lifted, row, values)
    np.maximum.at(largest, row, np.abs(values))
    is_tied = (np.abs(lifted) > _GROUNDING * largest) & (section >= 0)
    kind = elements.kind[conductors.element]
    # A line's capacitance is no ground, but a line whose far end is on the ground is one.
    is_tied &= (kind != "Capacitor") & ((kind != "Line") | (np.abs(lifted) > largest / 2))
    return np.bincount(section[is_tied], minlength=section_of_node.max() + 1) > 0
