"""The buses whose capacities are asked for, and the ports at which a new unit joins each."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Indices
from radopf._network.circuits.circuit import Circuit
from radopf._network.network import Network, grid_of, origin_of
from radopf._results.naming import ListedBus, listed_buses, named_buses
from radopf._studies.hosting.balanced import source_buses
from radopf._studies.hosting.unbalanced import port_pairs


class Place(NamedTuple):
    id: int
    name: str
    ports: Indices


def places_of(
    subject: Network | Circuit, wanted: Iterable[int | str] | None, phase: int | None
) -> list[Place]:
    """Those `wanted`, or else every bus that can take a unit. A source's own bus has no limit."""
    if isinstance(subject, Network):
        source, buses = origin_of(subject).source, listed_buses(subject)
        if phase is not None:
            raise InputError("a phase can be chosen only in an OpenDSS circuit", source)
        ports, lack = _of_network(subject), "is a source, or has no supply"
    else:
        source, names = subject.name, subject.buses.name.tolist()
        buses = [ListedBus(row + 1, name, row) for row, name in enumerate(names)]
        ports = _of_circuit(subject, phase)
        lack = "is a source" if phase is None else f"is a source, or has no phase {phase}"
    if wanted is None:
        chosen = [each for each in buses if each.row in ports]
    else:  # a circuit's buses are often named by numbers, which are not their ids
        by_id = isinstance(subject, Network)
        named = (bus for key in wanted for bus in named_buses(buses, key, source, by_id))
        chosen = list(dict.fromkeys(named))
    for bus in chosen:
        if bus.row not in ports:
            raise InputError(f"bus {bus.name or bus.id} {lack}", source)
    if not chosen:
        raise InputError(f"no bus can take a new unit: each {lack}", source)
    return [Place(each.id, each.name, ports[each.row]) for each in chosen]


def _of_network(network: Network) -> dict[int, Indices]:
    """By bus row."""
    rows = grid_of(network).topology.buses
    return {
        int(rows[k]): np.array([k]) for k in np.setdiff1d(range(len(rows)), source_buses(network))
    }


def _of_circuit(circuit: Circuit, phase: int | None) -> dict[int, Indices]:
    """By bus, its phases, or that one. Without a neutral or a ground, they are line to line."""
    nodes, node, of_phases = circuit.nodes, circuit.phases.node, port_pairs(circuit)[2]
    at_source = nodes.bus[
        circuit.conductors.node[circuit.is_source & (circuit.conductors.emf != 0)]
    ]
    usable = ~np.isin(nodes.bus[node], at_source)
    if phase is not None:
        usable &= nodes.number[node] == phase
    found: dict[int, list[int]] = {}
    for bus, port in zip(nodes.bus[node][usable].tolist(), of_phases[usable].tolist(), strict=True):
        found.setdefault(bus, []).append(port)
    return {bus: np.array(own) for bus, own in found.items()}
