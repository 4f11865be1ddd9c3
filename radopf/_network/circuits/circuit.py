"""An unbalanced circuit as tables, in volts, amperes, siemens and VA.

A node is one conductor of one bus. Linear elements, such as lines and transformers, join nodes
through their admittance matrices. Each phase of a load or a generating unit is a port between two
nodes, with a voltage u, a current i and the one nonlinear equation u conj(i) = s.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.tables import Names, Table

if TYPE_CHECKING:
    from scipy.sparse import csr_array

GROUND = -1  # in place of a node
HELD = -1  # in place of a control: the device stays as it is

# A state in which a device sees less than this share of its rated voltage is no operating point.
LEAST_VOLTAGE = 0.5
# Nor is one in which it sees more than this many times as much.
MOST_VOLTAGE = 4.0

# A unit's range of vars may be a placeholder. Towards the circuit's size it counts for at most this
# many times all loads and real generation.
_MOST_VARS = 10.0

# A delta winding has a spare conductor, with less than this share of the others' admittance.
_IDLE_CONDUCTOR = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class CircuitBuses(Table):
    """`base` is in volts to ground. The coordinates `x` and `y` are NaN where none are given.

    A `section` has the buses that are joined without a transformer. It `is_floating` if no source,
    winding or reactor ties it to ground.
    """

    name: Names
    base: Floats
    section: Indices
    is_floating: Flags
    x: Floats
    y: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Nodes(Table):
    """A node is written as its bus and its `number`, such as 671.2."""

    bus: Indices
    number: Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class Elements(Table):
    """The linear elements. `kind` is OpenDSS's class, and `km` a line's length or else 0."""

    kind: Names
    name: Names
    km: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Conductors(Table):
    """Where each element meets a node, in the order of the element's admittance matrix.

    `terminal` counts an element's ends or windings from 0. A source has an `emf` behind its
    impedance. A `rating` in amperes only warns, unless it `is_limit`, and is infinite if unknown.
    """

    element: Indices
    terminal: Indices
    node: Indices
    emf: Complexes
    rating: Floats
    is_limit: Flags


@dataclass(frozen=True, eq=False, kw_only=True)
class Phases(Table):
    """The voltage of each phase `node` `against` its neutral, ground or the next phase.

    `vmin` and `vmax` are in p.u. of `base` volts. They are 0 and infinite at a source's bus.
    """

    node: Indices
    against: Indices
    base: Floats
    vmin: Floats
    vmax: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Loads(Table):
    """A load draws Re(power) Σ p_share m^p_exponent watts at m times its rated voltage.

    Its reactive power follows in the same way. The shares and exponents have three columns.
    OpenDSS keeps that law only for m from `kept_from` to `kept_to`.
    """

    name: Names
    bus: Indices
    power: Complexes
    p_share: Floats
    p_exponent: Floats
    q_share: Floats
    q_exponent: Floats
    kept_from: Floats
    kept_to: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Units(Table):
    """PV systems, generators and storage. `snapshot` is what each feeds in when left alone.

    One that `is_curtailable` feeds in up to its `available` power, and any other exactly that. Its
    reactive power is `q_per_p` times its real power or, if that is NaN, from `qmin` to `qmax`.
    `rating` limits its apparent power. `nameplate` is a PV system's Pmpp.
    """

    kind: Names
    name: Names
    bus: Indices
    snapshot: Complexes
    available: Floats
    is_curtailable: Flags
    qmin: Floats
    qmax: Floats
    q_per_p: Floats
    rating: Floats
    nameplate: Floats
    kept_from: Floats
    kept_to: Floats

    @property
    def pmax(self) -> Floats:
        """The available power, as far as the rating lets it through beside the least vars."""
        least_q = np.clip(0.0, self.qmin, self.qmax)
        beside_q = np.sqrt(np.maximum(self.rating**2 - least_q**2, 0.0))
        at_ratio = self.rating / np.hypot(1.0, self.q_per_p)
        return np.minimum(self.available, np.where(np.isnan(self.q_per_p), beside_q, at_ratio))

    @property
    def pmin(self) -> Floats:
        return np.where(self.is_curtailable, 0.0, self.pmax)

    @property
    def is_free(self) -> Flags:
        """Whether the unit leaves anything to choose."""
        return (self.pmin < self.pmax) | (np.isnan(self.q_per_p) & (self.qmin < self.qmax))

    def at(self, p: Floats) -> Complexes:
        """The outputs with this real power, and with no more reactive power than they must have."""
        least_q = np.clip(0.0, self.qmin, self.qmax)
        return p + 1j * np.where(np.isnan(self.q_per_p), least_q, self.q_per_p * p)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ports(Table):
    """`device` counts the loads and then the units. Its ports share a device's power equally."""

    device: Indices
    plus: Indices
    minus: Indices
    rated: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Regulators(Table):
    """The tap of one winding, `terminal`, of a transformer. It stands at `tap` in the admittances.

    At the value n of its `control`, the tap is `middle` + n `step`.
    """

    element: Indices
    terminal: Indices
    tap: Floats
    middle: Floats
    step: Floats
    control: Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class CapacitorSteps(Table):
    """Step `number`, from 1, of a capacitor. Its `control` is 1 if it is on, and else 0.

    Its matrix, `admittance`, is part of the capacitor's own if the step `is_on` now.
    """

    element: Indices
    number: Indices
    is_on: Flags
    admittance: Names
    control: Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class Controls(Table):
    """The whole numbers that are to be chosen, and the value nearest to the `present` state."""

    lowest: Floats
    highest: Floats
    present: Floats


class CircuitPoint(NamedTuple):
    """Each node's voltage to ground, what each unit feeds in, and each control's value."""

    voltage: Complexes
    output: Complexes
    settings: Floats


class PortLaws(NamedTuple):
    """Port k draws Σ_j power[k, j] m^exponent[k, j] VA at m times its rated voltage."""

    power: Complexes
    exponent: Floats

    def at(self, m: Floats) -> Complexes:
        return np.asarray((self.power * m[:, None] ** self.exponent).sum(axis=1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Circuit:
    """`admittance` is block diagonal: the currents into all conductors, from their voltages.

    `holding` has the OpenDSS commands that keep its own controllers from moving anything else.
    `inputs` are the files that it was read from.
    """

    name: str
    buses: CircuitBuses
    nodes: Nodes
    elements: Elements
    conductors: Conductors
    admittance: "csr_array"
    phases: Phases
    loads: Loads
    units: Units
    ports: Ports
    regulators: Regulators
    steps: CapacitorSteps
    controls: Controls
    holding: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @cached_property
    def size(self) -> float:
        """The VA of all loads and units together: the scale of its powers and its tolerances."""
        units, loads = self.units, np.abs(self.loads.power).sum()
        plausible = _MOST_VARS * (loads + np.abs(units.pmax).sum()) or np.inf
        most_q = np.minimum(np.maximum(-units.qmin, units.qmax), plausible)
        return float(loads + np.hypot(units.pmax, most_q).sum()) or 1e6

    @cached_property
    def node_base(self) -> Floats:
        return self.buses.base[self.nodes.bus]

    @cached_property
    def port_unit(self) -> Indices:
        """The unit of each port. It is negative for a load's port."""
        return self.ports.device - len(self.loads)

    @cached_property
    def port_share(self) -> Floats:
        """Each port's share of its device's power."""
        return 1 / np.bincount(self.ports.device)[self.ports.device]

    @cached_property
    def is_source(self) -> Flags:
        """By conductor, whether it belongs to a source."""
        return np.asarray(self.elements.kind == "Vsource")[self.conductors.element]

    def laws(self, output: Complexes) -> PortLaws:
        """What the ports draw when the units feed in this `output`."""
        loads, device = self.loads, self.ports.device
        p, q = loads.power.real[:, None] * loads.p_share, loads.power.imag[:, None] * loads.q_share
        power = np.vstack([np.hstack([p, 1j * q]), np.outer(-output, np.eye(6)[0])])
        exponent = np.hstack([loads.p_exponent, loads.q_exponent])
        exponent = np.vstack([exponent, np.zeros((len(output), 6))])
        return PortLaws(power[device] * self.port_share[:, None], exponent[device])

    def node_name(self, node: int) -> str:
        return f"{self.buses.name[self.nodes.bus[node]]}.{self.nodes.number[node]}"

    def element_name(self, element: int) -> str:
        return f"{self.elements.kind[element]}.{self.elements.name[element]}"

    def device_name(self, device: int) -> str:
        if (unit := device - len(self.loads)) < 0:
            return f"Load.{self.loads.name[device]}"
        return f"{self.units.kind[unit]}.{self.units.name[unit]}"

    def taps_at(self, settings: Floats) -> Floats:
        """Each regulator's tap at these values of the controls."""
        it = self.regulators
        chosen = it.middle + it.step * np.append(settings, 0.0)[it.control]
        return np.where(it.control == HELD, it.tap, chosen)

    def states_at(self, settings: Floats) -> Floats:
        """For each capacitor step, 1 if it is on at these values of the controls, and else 0."""
        steps = self.steps
        return np.where(steps.control == HELD, steps.is_on, np.append(settings, 0.0)[steps.control])

    def as_it_stands(self) -> "Circuit":
        """The same circuit with no control freed."""
        taps, steps, none = self.regulators, self.steps, np.empty(0)
        return replace(
            self,
            regulators=replace(taps, control=np.full(len(taps), HELD)),
            steps=replace(steps, control=np.full(len(steps), HELD)),
            controls=Controls(lowest=none, highest=none, present=none),
        )

    def winding(self, regulator: int) -> tuple[Indices, int]:
        """The conductors whose voltages a tap scales, and the one that they are measured from."""
        own = self.conductors_of(self.regulators.element[regulator])
        own = own[self.conductors.terminal[own] == self.regulators.terminal[regulator]]
        return winding_ends(own, self.conductors.node[own], self.admittance.diagonal()[own])

    def conductors_of(self, element: int) -> Indices:
        return np.arange(*np.searchsorted(self.conductors.element, [element, element + 1]))


def across(voltage: Complexes, plus: Indices, minus: Indices) -> Complexes:
    """The voltages between pairs of nodes, either of which may be `GROUND`."""
    with_ground = np.append(voltage, 0.0)
    return np.asarray(with_ground[plus] - with_ground[minus])


def winding_ends(conductors: Indices, nodes: Indices, diagonal: Complexes) -> tuple[Indices, int]:
    """Of a terminal's conductors, those with a coil on them: the live ones, and a reference.

    The reference is a grounded end if there is one, and else the last, which is any neutral.
    """
    has_coil = np.abs(diagonal) >= _IDLE_CONDUCTOR * np.abs(diagonal[0])
    ends, is_live = conductors[has_coil], nodes[has_coil] != GROUND
    reference = int(ends[-1] if is_live.all() else ends[~is_live][-1])
    return ends[is_live & (ends != reference)], reference
