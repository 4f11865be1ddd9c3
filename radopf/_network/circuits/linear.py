"""The linear part of a circuit as one sparse system in p.u., fit for solvers.

A closed switch has an admittance of 1e10 p.u. and a cable's capacitance one of 1e-6, and no solver
keeps both in one equation. So each strong path through an element gets its current as an unknown,
and an equation of the form: voltage drop = impedance × current.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.circuits.circuit import GROUND, HELD, Circuit

# A path with more admittance than this, in p.u. of the circuit's size, is a strong one.
_STRONG = 3.0
# What is left of an entry is rounding if it is below this share of its element's largest.
_ROUNDING = 4e-16


class Gains(NamedTuple):
    """How the controls act. Gain g is an unknown that equals (slope n + offset) × `signal` z.

    Here n is the value of its `control`, and z holds all unknowns. A tap that stands at ρ times
    its present value has two gains on each phase of its winding: the coil sees the voltage
    W = V + (1 - ρ) W, and the node gets the current I = Y W + (1 - ρ) I. A capacitor step has one
    gain on each conductor: the current that switching it adds.
    """

    control: Indices
    slope: Floats
    offset: Floats
    signal: sparse.csr_array

    def at(self, settings: Floats) -> Floats:
        return self.slope * settings[self.control] + self.offset


class _GainPlaces(NamedTuple):
    """Where each gain acts: on a `conductor`, against a `reference` one or -1 for none.

    `step_rows` has a step's admittances in the rows of its gains. The rest is as in `Gains`.
    """

    conductor: Indices
    reference: Indices
    is_voltage: Flags
    is_step: Flags
    control: Indices
    slope: Floats
    offset: Floats
    step_rows: sparse.csr_array


class LinearCircuit:
    """The unknowns z are the nodes' voltages, the strong paths' currents and the gains.

    They satisfy `matrix` z + `port_voltage`ᵀ i + `constant` = (0, 0, the gains' values), where i
    holds the currents that the ports draw. Voltages are in p.u. of their bus's base, and powers
    in p.u. of `power_base` VA.
    """

    def __init__(self, circuit: Circuit, power_base: float | None = None) -> None:
        self.circuit, self.power_base = circuit, power_base or circuit.size
        conductors, self.node_count = circuit.conductors, len(circuit.nodes)
        # A grounded conductor has no voltage, and any base will do for its current.
        self.conductor_base = np.append(circuit.node_base, 1.0)[conductors.node]
        to_pu = sparse.diags_array(self.conductor_base / np.sqrt(self.power_base))
        live = sparse.diags_array(1.0 * (conductors.node != GROUND))
        self._to_pu = live @ to_pu
        paths = _strong_paths(self._to_pu @ circuit.admittance @ self._to_pu, conductors.element)
        places, first_gain = self._gain_places(), self.node_count + len(paths.impedance)
        self.size = first_gain + len(places.control)
        self.gain_unknowns = np.arange(first_gain, self.size)
        at_node = self._picking(conductors.node)
        in_series, in_shunt = self._adding(places)
        path_current = self._picking(np.arange(self.node_count, first_gain))
        seen, behind = at_node + in_series, -conductors.emf / self.conductor_base
        # The currents into the conductors are `current` z + `current_offset`.
        self.current = (paths.spread @ path_current + paths.rest @ seen + in_shunt).tocsr()
        self.current_offset: Complexes = paths.rest @ behind
        balance = at_node.T.tocsr()[: self.node_count]
        drops = paths.drop @ seen - sparse.diags_array(paths.impedance) @ path_current
        rows = [balance @ self.current, drops, self._picking(self.gain_unknowns)]
        self.matrix = sparse.vstack(rows, format="csr", dtype=complex)
        sides = balance @ self.current_offset, paths.drop @ behind, np.zeros(len(places.control))
        self.constant: Complexes = np.concatenate(sides)
        self.gains = self._gains(places, seen)

    def _picking(self, unknowns: Indices) -> sparse.csr_array:
        """The matrix whose row k picks unknowns[k] from z, or nothing for `GROUND`."""
        rows = np.flatnonzero(unknowns != GROUND)
        entries = np.ones(len(rows)), (rows, unknowns[rows])
        return sparse.csr_array(entries, shape=(len(unknowns), self.size))

    def _ends(self, conductors: Indices) -> sparse.csr_array:
        """The matrix whose row g picks gain g's conductor, or nothing for -1 or a grounded one."""
        rows = np.flatnonzero(np.append(self.circuit.conductors.node, GROUND)[conductors] != GROUND)
        entries = np.ones(len(rows)), (rows, conductors[rows])
        return sparse.csr_array(entries, shape=(len(conductors), len(self.conductor_base)))

    def _adding(self, places: _GainPlaces) -> tuple[sparse.csr_array, sparse.csr_array]:
        """What the gains add to the conductors' voltages, and to their currents."""
        own, reference = self._ends(places.conductor), self._ends(places.reference)
        voltages, currents = (
            self._picking(np.where(which, self.gain_unknowns, GROUND))
            for which in (places.is_voltage, ~places.is_voltage)
        )
        return own.T @ voltages, (own - reference).T @ currents

    def _gain_places(self) -> _GainPlaces:
        circuit, conductors, count = self.circuit, self.circuit.conductors, len(self.conductor_base)
        taps, steps = circuit.regulators, circuit.steps
        found, blocks = list[tuple[float, ...]](), [sparse.csr_array((0, count))]
        for k in np.flatnonzero(taps.control != HELD).tolist():
            ends, reference = circuit.winding(k)
            law = taps.control[k], -taps.step[k] / taps.tap[k], 1 - taps.middle[k] / taps.tap[k]
            for end in ends:
                found += [(end, reference, is_voltage, False, *law) for is_voltage in (True, False)]
                blocks.append(sparse.csr_array((2, count)))
        for k in np.flatnonzero(steps.control != HELD).tolist():
            own = circuit.conductors_of(steps.element[k])
            is_live, rows = conductors.node[own] != GROUND, np.zeros((len(own), count), complex)
            rows[:, own] = steps.admittance[k] * self._to_pu.diagonal()[own, None]
            law = steps.control[k], 1.0, -float(steps.is_on[k])
            found += [(conductor, -1, False, True, *law) for conductor in own[is_live]]
            blocks.append(sparse.csr_array(rows[is_live]) @ self._to_pu)
        kinds = np.intp, np.intp, bool, bool, np.intp, float, float
        columns = map(np.ndarray.astype, np.array(found).reshape(-1, 7).T, kinds)
        return _GainPlaces._make([*columns, sparse.vstack(blocks, format="csr")])

    def _gains(self, places: _GainPlaces, seen: sparse.csr_array) -> Gains:
        def only(which: Flags, rows: sparse.csr_array) -> sparse.csr_array:
            return sparse.diags_array(1.0 * which) @ rows

        own, reference = self._ends(places.conductor), self._ends(places.reference)
        of_taps = only(places.is_voltage, own - reference) @ seen
        of_taps += only(~places.is_voltage & ~places.is_step, own) @ self.current
        signal = sparse.csr_array(of_taps + places.step_rows @ seen, dtype=complex)
        return Gains(places.control, places.slope, places.offset, signal)

    def between(self, plus: Indices, minus: Indices, base: Floats) -> sparse.csr_array:
        """The voltages between pairs of nodes as rows on z, in p.u. of `base` volts."""
        volts = sparse.diags_array(
            np.append(self.circuit.node_base, np.zeros(self.size - self.node_count))
        )
        difference = (self._picking(plus) - self._picking(minus)) @ volts
        return sparse.csr_array(sparse.diags_array(1 / base) @ difference)

    @cached_property
    def port_base(self) -> Floats:
        """A port's voltage is in p.u. of its bus's base, like those of its nodes."""
        ports = self.circuit.ports
        return self.circuit.node_base[np.maximum(ports.plus, ports.minus)]

    @cached_property
    def port_voltage(self) -> sparse.csr_array:
        return self.between(self.circuit.ports.plus, self.circuit.ports.minus, self.port_base)

    def combined(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Equations like those of `matrix`, with one in each floating section made their sum.

        Only stray capacitance holds such a section's voltages to ground. That shows in the sum of
        its nodes' currents, where all else cancels, and is lost in any one of them.
        """
        circuit, buses = self.circuit, self.circuit.buses
        nodes = np.flatnonzero(buses.is_floating[circuit.nodes.bus])
        section = buses.section[circuit.nodes.bus[nodes]]
        _, first, member_of = np.unique(section, return_index=True, return_inverse=True)
        into = nodes[first][member_of]
        weight = (nodes != into) * circuit.node_base[into] / circuit.node_base[nodes]
        added = sparse.csr_array((weight, (into, nodes)), shape=(self.size, self.size))
        return rows + added @ rows

    def at(self, settings: Floats) -> sparse.csr_array:
        """`matrix`, with the gains of these settings moved into it."""
        gains = sparse.diags_array(self.gains.at(settings)) @ self.gains.signal
        return self.matrix - self._picking(self.gain_unknowns).T @ gains


class _Paths(NamedTuple):
    """Y = `spread` diag(1 / `impedance`) `drop` + `rest`, where `rest` is weak."""

    spread: sparse.csr_array
    impedance: Complexes
    drop: sparse.csr_array
    rest: sparse.csr_array


def _strong_paths(admittance: sparse.csr_array, element: Indices) -> _Paths:
    """Gaussian elimination on each element's block, for as long as a strong pivot is left."""
    count, sizes, entries = len(element), np.bincount(element), admittance.tocoo()
    first = np.cumsum(sizes) - sizes
    spread, drop, rest, impedance = [], [], [], [np.empty(0, dtype=complex)]
    for size in np.unique(sizes[sizes > 0]):
        own = first[members := np.flatnonzero(sizes == size), None] + np.arange(size)
        blocks = np.zeros((len(members), size, size), dtype=complex)
        inside = sizes[element[entries.row]] == size
        row, column = entries.row[inside], entries.col[inside]
        offset, block = first[element[row]], np.searchsorted(members, element[row])
        blocks[block, row - offset, column - offset] = entries.data[inside]
        noise = _ROUNDING * np.abs(blocks).max(axis=(1, 2), keepdims=True)
        for _ in range(size):
            diagonal = np.abs(np.einsum("kii->ki", blocks))
            strong = np.flatnonzero(diagonal.max(axis=1) > _STRONG)
            at = diagonal[strong].argmax(axis=1)
            pivot = blocks[strong, at, at]
            down, along = blocks[strong, :, at], blocks[strong, at, :] / pivot[:, None]
            blocks[strong] -= down[:, :, None] * along[:, None, :]
            blocks[np.abs(blocks) < noise] = 0.0
            spread.append(_rows(down / pivot[:, None], own[strong], count))
            drop.append(_rows(along, own[strong], count))
            impedance.append(1 / pivot)
        weak = _rows(blocks.reshape(-1, size), np.repeat(own, size, axis=0), count)
        rest.append(_rows(np.ones((own.size, 1)), own.reshape(-1, 1), count).T @ weak)
    return _Paths(
        sparse.vstack(spread, format="csr").T.tocsr(),
        np.concatenate(impedance),
        sparse.vstack(drop, format="csr"),
        sparse.csr_array(sum(rest)),
    )


def _rows(values: Complexes | Floats, columns: Indices, width: int) -> sparse.csr_array:
    """A sparse matrix from rows of equal length, without their zeros."""
    row, at = np.nonzero(values)
    return sparse.csr_array((values[row, at], (row, columns[row, at])), shape=(len(values), width))
