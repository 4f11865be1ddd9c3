"""The optimal power flow of an unbalanced circuit, in currents and voltages.

The lines and transformers are linear equations in z, which holds the nodes' voltages and some
currents. Loads and units connect through ports: a port is one phase of a device, between two nodes,
with a voltage u, a current i and a power u conj(i). Every nonlinearity is a product of two
variables: in a port's power, in a squared magnitude, or where a tap or a capacitor step acts.
"""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from radopf._dsl.affine import Affine, Variables, constant, stack
from radopf._dsl.builder import ModelBuilder
from radopf._dsl.constraints import Linear
from radopf._formulations.complex_vectors import (
    ComplexVariables,
    Parts,
    power_into,
    squared_size,
)
from radopf._formulations.load_laws import is_accurate, magnitude_power
from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.circuits.circuit import GROUND, HELD, Circuit, CircuitPoint
from radopf._network.circuits.flow import node_voltages
from radopf._network.circuits.linear import LinearCircuit
from radopf._network.circuits.reach import Centre, Discs, Reach
from radopf._network.circuits.state import is_passive
from radopf._program.program import Duals, Freedom, Program
from radopf._program.sparse import sum_by

# "easing" has soft limits, and minimises the sum of what it misses them by. "output" maximises the
# size of the last unit's real power, and "any" asks only for a point.
Goal = Literal["source", "losses", "easing", "output", "any"]

# The losses' usual share of the circuit's size, for scaling.
_USUAL_LOSSES = 0.02
# Rounding in the admittances may let a passive circuit seem to make this much power, in p.u.
_PASSIVE_MARGIN = 1e-6
# When limits are eased, they are typically missed by about this share. It serves for scaling.
_USUAL_MISS = 0.1
_WATTS_PER_MW = 1e6
_VOLTAGES, _CURRENTS = 0, 1  # the groups of variables that share a scale


class _Limited(NamedTuple):
    """Variables for the squared magnitudes of some `rows` of a table of phases or conductors.

    `unit` turns each row's limit, as the table gives it, into the model's p.u.
    """

    rows: Indices
    squares: Variables
    unit: Floats

    def prices(self, x: Floats, duals: Duals, count: int) -> Floats:
        """By row, how the objective changes with the limit, per unit of the table's."""
        magnitude = np.sqrt(np.maximum(self.squares.at(x), 0.0))
        return sum_by(
            self.rows, duals.bounds[self.squares.columns] * 2 * magnitude * self.unit, count
        )


class Prices(NamedTuple):
    """How the objective changes with each limit that binds: per p.u., ampere, watt and var."""

    phases: Floats
    conductors: Floats
    p: Floats
    q: Floats


class CircuitFormulation:
    """The model of a circuit. Everything is in p.u. but the objective, which is in MW.

    If it `is_empty`, its first bounds already prove that there is no point. Unless it `is_exact`,
    some load's dependence on voltage is only approximated, and a bound on this model then proves
    nothing about the circuit.
    """

    def __init__(self, circuit: Circuit, goal: Goal = "source") -> None:
        self.circuit, self.goal, self.model = circuit, goal, ModelBuilder()
        self.linear = LinearCircuit(circuit)
        self.centre = Centre(self.linear)
        self._chosen: list[Affine] = []  # the variables that fix all the others
        self._on_choices: list[Linear] = []  # the rows that restrict those
        self._misses: list[Affine] = []
        self.is_exact = True
        self._find_pairs()
        self._bound_everything()
        self._add_voltages_and_currents()
        self._add_units()
        self._add_ports()
        self._add_network()
        self._add_voltage_limits()
        self._add_ratings()
        self.model.minimize(self._objective())

    def _find_pairs(self) -> None:
        """Each pair of nodes that a port or a phase lies between gets one voltage."""
        ports, phases = self.circuit.ports, self.circuit.phases
        ends = np.array(
            [np.append(ports.plus, phases.node), np.append(ports.minus, phases.against)]
        )
        self._pairs, pair_of = np.unique(ends, axis=1, return_inverse=True)
        self._port_pair, self._phase_pair = np.split(pair_of.reshape(-1), [len(ports)])
        self._pair_base = self.circuit.node_base[self._pairs.max(axis=0)]

    def _bound_everything(self) -> None:
        """Find a disc in the complex plane that holds each quantity at every feasible point.

        The quantities are z itself, the pairs' voltages, the signals that taps and steps multiply,
        and the currents that have a limit or leave the source. The discs give the first box.
        """
        linear, conductors = self.linear, self.circuit.conductors
        plus, minus = self._pairs
        self._is_between = minus != GROUND
        is_watched = conductors.is_limit | (self.circuit.is_source & (conductors.node != GROUND))
        self._watched = np.flatnonzero(is_watched)
        self._rows = {
            "z": sparse.eye_array(linear.size, format="csr"),
            "pairs": linear.between(plus, minus, self._pair_base)[self._is_between],
            "signals": linear.gains.signal,
            "currents": linear.current[self._watched],
        }
        rows = sparse.vstack(list(self._rows.values()), format="csr")
        self.reach = Reach(self.centre, rows, within_limits=self.goal != "easing")
        ends = np.cumsum([0, *(each.shape[0] for each in self._rows.values())])
        pieces = (self.reach.of_rows.take(slice(*span)) for span in pairwise(ends))
        self._discs = dict(zip(self._rows, pieces, strict=True))
        self._discs["currents"].centre[:] += linear.current_offset[self._watched]
        self.is_empty = self.reach.is_empty

    def _add_voltages_and_currents(self) -> None:
        model, nodes, discs = self.model, self.linear.node_count, self._discs["z"]
        voltages = ComplexVariables.within(model, discs.take(slice(nodes)), _VOLTAGES)
        rest = ComplexVariables.within(model, discs.take(slice(nodes, None)), _CURRENTS)
        self._z = voltages.then(rest)
        floating = self._z.define(model, self._rows["pairs"], 0.0, self._discs["pairs"], _VOLTAGES)
        place = np.where(self._is_between, nodes + np.cumsum(self._is_between) - 1, self._pairs[0])
        self._pair_voltage = voltages.then(floating).take(place)
        both = zip(discs.take(slice(nodes)), self._discs["pairs"], strict=True)
        self._pair_discs = Discs(*(np.append(*each)[place] for each in both))
        self._squares = np.full(len(place), -1)  # by pair, the column of its |u|² if it has one

    def _squared(self, pairs: Indices) -> Variables:
        """|u|² of these pairs. Each is made once, when it is first needed."""
        new = np.unique(pairs[self._squares[pairs] < 0])
        size = np.abs(self._pair_discs.centre[new])
        squares = squared_size(self.model, self._pair_voltage.take(new), size)
        self.model.update(squares, typical=1.0)
        self._squares[new] = squares.columns
        return Variables(self._squares[pairs], self.model.identity)

    def _add_units(self) -> None:
        """The output of each unit that leaves a choice, within its range and its rating."""
        model, units, base = self.model, self.circuit.units, self.linear.power_base
        self._free = free = np.flatnonzero(units.is_free)
        start, has_ratio = self.centre.output[free] / base, ~np.isnan(units.q_per_p[free])
        qmin, qmax = units.qmin[free] / base, units.qmax[free] / base
        pmin, pmax = units.pmin[free] / base, units.pmax[free] / base
        at_ratio = np.sort(np.nan_to_num(units.q_per_p[free]) * [pmin, pmax], axis=0)
        qmin, qmax = np.where(has_ratio, at_ratio, [qmin, qmax])
        size = np.hypot(np.maximum(-pmin, pmax), np.maximum(-qmin, qmax))
        hints = {"typical": size, "lower": pmin, "upper": pmax}
        self._p = model.variables(len(free), start=start.real, **hints)
        self._q = model.variables(len(free), start=start.imag, typical=size, lower=qmin, upper=qmax)
        self._chosen += [self._p, self._q]
        tied = has_ratio & (qmin < qmax)
        tie = self._q[tied] == self._p[tied] * units.q_per_p[free][tied]
        self._on_choices.append(model.require(tie))
        if (rated := ~has_ratio & (qmin < qmax) & (size > units.rating[free] / base)).any():
            rating = constant(units.rating[free][rated] / base)
            model.cone(rating, rating, self._p[rated], self._q[rated])

    def _add_ports(self) -> None:
        """u conj(i) = s at each port, unless it is a plain impedance."""
        model, circuit, laws = self.model, self.circuit, self.centre.laws
        is_chosen = np.isin(circuit.port_unit, self._free)
        self._is_impedance = ((laws.power == 0) | (laws.exponent == 2)).all(axis=1) & ~is_chosen
        self._nonlinear = ports = np.flatnonzero(~self._is_impedance)
        voltage = self._pair_voltage.take(self._port_pair[ports])
        discs, is_chosen = self.reach.port_current.take(ports), is_chosen[ports]
        self._current = ComplexVariables.within(model, discs, _CURRENTS, voltage.turn)
        self._chosen += self._current.take(is_chosen)[:2]
        unit = np.searchsorted(self._free, circuit.port_unit[ports[is_chosen]])
        drawn, share = self._drawn(ports[~is_chosen]), circuit.port_share[ports[is_chosen]]
        powers = power_into(model, voltage, self._current)
        for power, by_law, output in zip(powers, drawn, (self._p, self._q), strict=True):
            model.require(power[~is_chosen] == by_law)
            self._on_choices.append(model.require(power[is_chosen] == -output[unit] * share))
        self._consumed = drawn[0].sum() - self._p.sum()

    def _drawn(self, ports: Indices) -> Parts:
        """The P and Q that these ports draw.

        Each load's law is a sum of terms power × |u|^exponent.
        """
        linear, (power, exponent) = self.linear, (each[ports] for each in self.centre.laws)
        to_rated = linear.port_base[ports] / self.circuit.ports.rated[ports]
        power = power * to_rated[:, None] ** exponent / linear.power_base
        fixed = (power * (exponent == 0)).sum(axis=1)
        p, q = constant(fixed.real), constant(fixed.imag)
        for value in np.unique(exponent[(exponent != 0) & (power != 0)]):
            factor = (power * (exponent == value)).sum(axis=1)
            own = np.flatnonzero(factor)
            pairs, reach = self._port_pair[ports[own]], self.reach
            span = reach.lowest[ports[own]].min(), reach.highest[ports[own]].max()
            start = np.abs(self._pair_discs.centre[pairs])
            term = magnitude_power(self.model, self._squared(pairs), value, start, span)
            self.is_exact &= is_accurate(value, span)
            p += (term * factor[own].real).sum_by(own, len(ports))
            q += (term * factor[own].imag).sum_by(own, len(ports))
        return p, q

    def _add_network(self) -> None:
        """Add the linear network: Kirchhoff's current law at each node, and the other rows of z.

        Those are the voltage drops along paths of nearly no impedance, and the equations of the
        taps and steps.
        """
        linear, ports = self.linear, self.linear.port_voltage
        admittance = sparse.diags_array(self.centre.loaded.admittance * self._is_impedance)
        matrix = linear.combined(linear.matrix + ports.T @ admittance @ ports)
        by_z = self._z.under(matrix, linear.combined(linear.constant))
        by_ports = self._current.under(linear.combined(ports[self._nonlinear].T))
        for own, drawn, gained in zip(by_z, by_ports, self._gains(), strict=True):
            self.model.require(own + drawn == gained.sum_by(linear.gain_unknowns, linear.size))

    def _gains(self) -> Parts:
        """Add the controls' whole settings, and return what they contribute to the network's rows.

        Each contribution is (slope × setting + offset) × a signal, which is linear in z.
        """
        model, gains, controls = self.model, self.linear.gains, self.circuit.controls
        span: dict[str, ArrayLike] = {
            "lower": controls.lowest,
            "upper": controls.highest,
            "typical": 1.0,
        }
        self._settings = model.variables(
            len(controls), integer=True, start=self.centre.settings, **span
        )
        self._chosen.append(self._settings)
        self._order_equal_steps()
        signal = self._z.define(model, gains.signal, 0.0, self._discs["signals"], -1)
        x, y = (
            model.product(self._settings[gains.control], part) * gains.slope + part * gains.offset
            for part in signal[:2]
        )
        return ComplexVariables(x, y, signal.turn).under(sparse.eye_array(len(signal.turn)))

    def _order_equal_steps(self) -> None:
        """Of a capacitor's equal steps, the first go on first. Any other order gives the same."""
        steps = self.circuit.steps
        later = [
            k
            for k in np.flatnonzero((steps.control != HELD) & (steps.number > 1))
            if np.array_equal(steps.admittance[k], steps.admittance[k - 1])
        ]
        own, before = (steps.control[np.array(later, dtype=np.intp) - back] for back in (0, 1))
        self._on_choices.append(self.model.require(self._settings[own] <= self._settings[before]))

    def _add_voltage_limits(self) -> None:
        phases = self.circuit.phases
        to_pair = phases.base / self._pair_base[self._phase_pair]
        low, high = phases.vmin * to_pair, phases.vmax * to_pair
        matters = _may_bind(self._pair_discs.take(self._phase_pair), low, high)
        squares = self._squared(self._phase_pair[matters])
        self._limit(squares, low[matters], high[matters])
        self._limited_phases = _Limited(np.flatnonzero(matters), squares, to_pair[matters])

    def _add_ratings(self) -> None:
        linear, conductors, discs = self.linear, self.circuit.conductors, self._discs["currents"]
        amps = np.where(conductors.is_limit, conductors.rating, np.inf)
        high = (amps * linear.conductor_base / linear.power_base)[self._watched]
        matters = _may_bind(discs, 0 * discs.centre.real, high)
        current, high = self._conductor_currents(matters), high[matters]
        squares = squared_size(self.model, current, np.abs(discs.centre[matters]))
        self.model.update(squares, typical=high**2)
        self._limit(squares, 0 * high, high)
        own = self._watched[matters]
        self._rated = _Limited(own, squares, linear.conductor_base[own] / linear.power_base)

    def _conductor_currents(self, which: Flags, turn: Complexes | None = None) -> ComplexVariables:
        """The currents into some of the watched conductors."""
        rows, discs = self._rows["currents"][which], self._discs["currents"].take(which)
        offset = self.linear.current_offset[self._watched[which]]
        return self._z.define(self.model, rows, offset, discs, _CURRENTS, turn)

    def _limit(self, squares: Variables, low: Floats, high: Floats) -> None:
        """Keep magnitudes, given by their squares, in a range. When easing, they may miss it."""
        if self.goal != "easing":  # a current's square is not negative anyway
            self.model.update(squares, lower=np.where(low > 0, low**2, -np.inf), upper=high**2)
            return
        miss = self.model.variables(len(squares), lower=0.0, typical=_USUAL_MISS)
        self.model.require(squares + miss * 2 * low >= low**2)
        self.model.require(squares - miss * 2 * high**2 <= high**2)
        self._misses.append(miss)

    def _objective(self) -> Affine:
        if self.goal == "easing":
            return stack(constant([0.0]), *self._misses).sum()
        if self.goal in ("output", "any"):
            return -self._last_output() if self.goal == "output" else constant([0.0])
        is_source, model = self.circuit.is_source[self._watched], self.model
        voltage = self._z.take(self.circuit.conductors.node[self._watched[is_source]])
        current = self._conductor_currents(is_source, voltage.turn)
        supplied = -stack(
            model.product(voltage.x, current.x), model.product(voltage.y, current.y)
        ).sum()
        consumed = self._consumed + self._drawn(np.flatnonzero(self._is_impedance))[0].sum()
        total = model.define(supplied - consumed if self.goal == "losses" else supplied)
        model.update(total, typical=_USUAL_LOSSES if self.goal == "losses" else 1.0)
        if is_passive(self.circuit):  # its losses are not negative: a weak bound, but on any box
            least = constant([0.0]) if self.goal == "losses" else consumed
            model.require(total >= least - _PASSIVE_MARGIN, redundant=True)
        return total * (self.linear.power_base / _WATTS_PER_MW)

    def _last_output(self) -> Affine:
        """The last unit's |P| in MW, which hosting maximises. Its range of Q grows with its P."""
        units = self.circuit.units
        ends = units.pmin[-1], units.pmax[-1]
        if not units.is_free[-1]:
            return constant([abs(ends[0]) / _WATTS_PER_MW])
        size = self._p[-1:] * float(np.sign(sum(ends)))
        if np.isnan(units.q_per_p[-1]):
            most = size * (units.qmax[-1] / np.abs(ends).max())
            self._on_choices += [
                self.model.require(self._q[-1:] * side <= most) for side in (1, -1)
            ]
        return size * (self.linear.power_base / _WATTS_PER_MW)

    def compile(self) -> Program:
        return self.model.compile()

    @property
    def freedom(self) -> Freedom:
        rows = [np.arange(block.span.start, block.span.stop) for block in self._on_choices]
        return Freedom(stack(*self._chosen).columns, np.concatenate(rows))

    def point(self, x: Floats) -> CircuitPoint:
        output = self.centre.output.copy()
        output[self._free] = (self._p.at(x) + 1j * self._q.at(x)) * self.linear.power_base
        voltage = node_voltages(self.linear, self._z.at(x))
        return CircuitPoint(voltage, output, self._settings.at(x))

    def prices(self, x: Floats, duals: Duals) -> Prices:
        circuit, base = self.circuit, self.linear.power_base
        return Prices(
            self._limited_phases.prices(x, duals, len(circuit.phases)),
            self._rated.prices(x, duals, len(circuit.conductors)),
            *(
                sum_by(self._free, duals.bounds[each.columns] / base, len(circuit.units))
                for each in (self._p, self._q)
            ),
        )


def _may_bind(discs: Discs, low: Floats, high: Floats) -> Flags:
    """Whether each disc reaches outside the range of magnitudes, so that its limit needs a row."""
    size = np.abs(discs.centre)
    return ((size - discs.radius < low) & (low > 0)) | (size + discs.radius > high)


def goal_of(objective: str) -> Goal:
    """A circuit has no costs, so its "cost" is the power that it draws from its source."""
    return "losses" if objective == "losses" else "source"
