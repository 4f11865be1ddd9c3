"""A network as a linear system with nonlinear ports, and its limits along a path of states.

Balanced networks and circuits both fit. Each bus or phase is a port with a voltage u. It draws the
power s = Σ c |u|^e, and so the current conj(s / u). Every voltage and current in the network is
linear in the ports' currents.

Between two power flows, take the straight line of the currents. The true currents stay within a
radius of that line, and the radius shrinks with the square of the step. `radii` finds it, and so
proves that a power flow exists at every point of the step (by Brouwer's fixed-point theorem).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from radopf._errors import InputError
from radopf._kernel.arrays import Complexes, Floats
from radopf._tolerances import NEVER_ZERO

# The table of how much each quantity moves with each port may have this many entries, of 4 bytes.
MAX_ENTRIES = 200_000_000
_CHUNK = 128  # columns of that table that are solved for at once
# The table is in single precision. To cover the rounding of its entries and of sums over them, it
# is raised by this share for each port and for a few more.
_PADDING, _MORE_PORTS = 2.0**-23, 100
# Each radius is widened by this many p.u., to cover the rounding of the linear solves.
_ROUNDING = 1e-11
# A power flow has converged once no port's voltage moves by more than this many p.u. Rounding may
# keep it from that, and it then stops where it makes no more progress below the second number.
_SETTLED, _NOISE = 1e-11, 1e-8
# Near a voltage collapse, power flows and radii both converge slowly. They get so many rounds.
_FLOW_ROUNDS, _RADIUS_ROUNDS = 4000, 1000
# A power flow diverges if its steps grow more often than this.
_MOST_SETBACKS = 3
# The guess of a radius allows for this many times the known miss, so that it can prove itself.
_ROOM = 1.5


class Drive(NamedTuple):
    """What sets a state: the linear system's right `sides`, and c by port and exponent."""

    sides: Complexes
    law: Complexes

    def towards(self, other: "Drive", share: float) -> "Drive":
        return Drive(*(own + share * (far - own) for own, far in zip(self, other, strict=True)))


class Flow(NamedTuple):
    """The unknowns `z` and the watched quantities `value` that these port `currents` give."""

    drive: Drive
    currents: Complexes
    z: Complexes
    value: Complexes


class PortNetwork:
    """`matrix` z = sides - Pᵀ currents, in p.u.

    The watched quantities are `rows` z + `offset`. The first `ports` of those rows are P, and give
    the ports' voltages. `exponents` are the e of the ports' laws.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        rows: sparse.csr_array,
        offset: Complexes,
        ports: int,
        exponents: Floats,
    ) -> None:
        if rows.shape[0] * ports > MAX_ENTRIES:
            raise InputError(
                f"it is too large for hosting: {ports:,} buses or phases times {rows.shape[0]:,} "
                f"voltages and rated currents pass the limit of {MAX_ENTRIES:,}"
            )
        try:
            self._factors = splu(sparse.csc_array(matrix, dtype=complex))
        except RuntimeError:
            raise InputError("its admittance matrix is singular") from None
        self._matrix, self._rows, self._offset = matrix, rows.astype(complex), offset
        self._voltages, self.ports, self._exponents = self._rows[:ports], ports, exponents
        self._into_nodes = self._voltages.T.tocsr()
        # A term of a current is c' u^a conj(u)^b. These bound its first and second derivative.
        a, b = exponents / 2, exponents / 2 - 1
        self._slope = np.abs(a) + np.abs(b)
        self._curvature = np.abs(a * b) * 3 + np.abs(b * (b - 1))

    def _currents(self, law: Complexes, u: Complexes) -> Complexes:
        if len(self._exponents) == 1 and not self._exponents[0]:
            return np.asarray(np.conj(law[:, 0] / u))
        return np.asarray(np.conj((law * np.abs(u)[:, None] ** self._exponents).sum(axis=1) / u))

    @np.errstate(all="ignore")
    def flow(self, drive: Drive, guess: Complexes | None = None) -> Flow | None:
        """The power flow from a `guess` of the currents, or None if it does not converge."""
        currents = np.zeros(self.ports, dtype=complex) if guess is None else guess
        u, before, setbacks = np.full(self.ports, np.inf, dtype=complex), np.inf, 0
        for _ in range(_FLOW_ROUNDS):
            sides = drive.sides - self._into_nodes @ currents
            z = self._factors.solve(sides)
            u, last = self._voltages @ z, u
            moved = float(np.abs(u - last).max())
            if moved < _SETTLED or before <= moved < _NOISE:
                z += self._factors.solve(sides - self._matrix @ z)
                return Flow(drive, currents, z, self._rows @ z + self._offset)
            setbacks += not moved <= before
            if setbacks > _MOST_SETBACKS:
                break
            currents, before = self._currents(drive.law, u), moved
        return None

    def voltage_shift(self, flow: Flow, drive: Drive) -> float:
        """About how far the ports' voltages would move under this other drive."""
        u = flow.value[: self.ports]
        z = self._factors.solve(drive.sides - self._into_nodes @ self._currents(drive.law, u))
        return float(np.abs(self._voltages @ z - u).max())

    @cached_property
    def _table(self) -> Floats:
        """|Z|: the most that each watched quantity moves with each port's current."""
        table = np.empty((self._rows.shape[0], self.ports), dtype=np.float32)
        padding = 1 + _PADDING * (self.ports + _MORE_PORTS)
        for first in range(0, self.ports, _CHUNK):
            sides = self._voltages[first : first + _CHUNK].toarray().T
            z = self._factors.solve(sides)
            z += self._factors.solve(sides - self._matrix @ z)
            table[:, first : first + _CHUNK] = padding * np.abs(self._rows @ z)
        return table

    @np.errstate(all="ignore")
    def radii(self, start: Flow, end: Flow) -> Floats | None:
        """How far each quantity can be from the straight line between two flows.

        For every drive between theirs, a power flow exists within these radii of the matching
        point of that line. None if the step is too long to show that.
        """
        (u0, u1), exponents = (each.value[: self.ports] for each in (start, end)), self._exponents
        least, most = nearest_to_zero(u0, u1), np.maximum(np.abs(u0), np.abs(u1))
        size = np.maximum(np.abs(start.drive.law), np.abs(end.drive.law))
        change, step = np.abs(end.drive.law - start.drive.law), np.abs(u1 - u0)

        def power(exponent: Floats, radius: Floats | float) -> Floats:
            """The most that |u| to each exponent can be, within the radius of the line."""
            return np.asarray(
                np.where(exponent < 0, (least - radius)[:, None], (most + radius)[:, None])
                ** exponent
            )

        # On the line, the laws ask for other currents than the line's, by at most `missed`.
        bend = size * self._curvature * power(exponents - 3, 0.0) * step[:, None] ** 2
        bend += 2 * change * self._slope * power(exponents - 2, 0.0) * step[:, None]
        at_ends = (
            np.abs(self._currents(it.drive.law, u) - it.currents)
            for it, u in ((start, u0), (end, u1))
        )
        missed = bend.sum(axis=1) / 8 + np.maximum(*at_ends)
        moved = _ROOM * missed
        for count in range(_RADIUS_ROUNDS):
            radius = self._table[: self.ports] @ moved.astype(np.float32) + _ROUNDING
            if not (radius < least / 2).all():
                return None
            pushed = (size * self._slope * power(exponents - 2, radius)).sum(axis=1) * radius
            if (missed + pushed <= moved).all():
                rest = self._table[self.ports :] @ moved.astype(np.float32) + _ROUNDING
                return np.append(radius, rest).astype(float)
            moved = _ROOM * missed + pushed * (1 + 0.5 ** (1 + count // 2))
        return None


def nearest_to_zero(one: Complexes, other: Complexes) -> Floats:
    """The least magnitude on each straight line between two complex numbers."""
    step = other - one
    share = -(one * step.conj()).real / np.maximum(step.real**2 + step.imag**2, NEVER_ZERO)
    return np.abs(one + np.clip(share, 0.0, 1.0) * step)
