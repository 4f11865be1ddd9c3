"""A circuit's power flow, by a fixed point on the ports' currents."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from radopf._errors import InputError
from radopf._kernel.arrays import Complexes, Floats
from radopf._network.circuits.circuit import CircuitPoint, PortLaws
from radopf._network.circuits.linear import LinearCircuit

_ITERATIONS = 300
# The flow has converged once no port's voltage moves by more than this, in p.u.
_SETTLED = 1e-11
# Rounding may keep it from that. It then stops where it makes no more progress below this.
_NOISE = 1e-8


class Flow(NamedTuple):
    """The unknowns of a `LinearCircuit`, and the currents that its ports draw, in p.u."""

    z: Complexes
    current: Complexes


class LoadedCircuit:
    """A linear circuit at fixed settings, factored with each port as a constant `admittance`.

    A port's current then only needs a small correction, and a neutral that hangs on loads alone
    has a voltage. `unloaded` is z without any correction.
    """

    def __init__(self, linear: LinearCircuit, settings: Floats, admittance: Complexes) -> None:
        self.linear, self.admittance, ports = linear, admittance, linear.port_voltage
        self.matrix = linear.at(settings) + ports.T @ sparse.diags_array(admittance) @ ports
        try:
            self._factors = splu(sparse.csc_array(self.matrix))
        except RuntimeError:
            cause = "its admittance matrix is singular: a section or a conductor floats freely"
            raise InputError(cause, linear.circuit.name) from None
        self.unloaded = self.solve(-linear.constant)

    @classmethod
    def at_rated_voltage(cls, linear: LinearCircuit, settings: Floats) -> "LoadedCircuit":
        """Each load as the admittance that it has at its rated voltage, and no unit."""
        return cls(linear, settings, cls.rated_admittance(linear))

    @staticmethod
    def rated_admittance(linear: LinearCircuit) -> Complexes:
        circuit = linear.circuit
        power = circuit.laws(np.zeros(len(circuit.units), dtype=complex)).power.sum(axis=1)
        in_pu = (linear.port_base / circuit.ports.rated) ** 2 / linear.power_base
        return np.asarray(power.conj() * in_pu)

    def solve(self, sides: Complexes, refined: bool = True) -> Complexes:
        z: Complexes = self._factors.solve(sides)
        return z + self._factors.solve(sides - self.matrix @ z) if refined else z

    def flow(self, laws: PortLaws) -> Flow | None:
        """The power flow with the ports under these laws, or None if it is not found."""
        linear, z, before = self.linear, self.unloaded, np.inf
        ports, to_rated = linear.port_voltage, linear.port_base / linear.circuit.ports.rated
        u, into_nodes = ports @ z, ports.T.tocsr()
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                current = np.conj(laws.at(np.abs(u) * to_rated) / linear.power_base / u)
                z = self.unloaded - self.solve(into_nodes @ (current - self.admittance * u), False)
                moved = np.abs(ports @ z - u).max(initial=0.0)
                if moved < _SETTLED or before <= moved < _NOISE:
                    return Flow(z, current)
                if not np.isfinite(moved):
                    break
                u, before = ports @ z, moved
        return None


def node_voltages(linear: LinearCircuit, z: Complexes) -> Complexes:
    """In volts."""
    return z[: linear.node_count] * linear.circuit.node_base


def power_flow(linear: LinearCircuit, output: Complexes, settings: Floats) -> CircuitPoint | None:
    """The point with these outputs and settings, or None if it is not found."""
    loaded = LoadedCircuit.at_rated_voltage(linear, settings)
    if not (flow := loaded.flow(linear.circuit.laws(output))):
        return None
    correction = flow.current - loaded.admittance * (linear.port_voltage @ flow.z)
    z = loaded.solve(-linear.constant - linear.port_voltage.T @ correction)  # refined, this time
    return CircuitPoint(node_voltages(linear, z), output, settings)
