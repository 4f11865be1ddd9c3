"""What the search for a capacity needs of a network, whether it is balanced or a circuit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Literal, NamedTuple, Protocol, get_args

import numpy as np

from radopf._engines.run import Limits
from radopf._errors import InputError
from radopf._kernel.arrays import Complexes, Floats, Indices
from radopf._network.limits import Limit
from radopf._network.port_limits import PortLimits
from radopf._network.ports import Drive, Flow, PortNetwork

Reactive = Literal["absorb", "inject", "free"]

NOWHERE: Indices = np.empty(0, dtype=np.intp)  # the place of no new unit
# A limit is named as broken once it is missed by this much, in the terms of a solve's tolerance.
BROKEN = 1e-9
_REMEMBERED = 6


@dataclass(frozen=True)
class NewUnit:
    """The generator or the load to connect. At its power factor it absorbs or injects vars.

    If it is "free", it takes whatever helps, from that power factor up to 1.
    """

    is_load: bool = False
    power_factor: float = 1.0
    reactive: Reactive = "absorb"

    def __post_init__(self) -> None:
        if not (isinstance(self.power_factor, Real) and 0 < self.power_factor <= 1):
            raise InputError(
                f"the power factor is above 0 and at most 1, not {self.power_factor!r}"
            )
        if self.reactive not in get_args(Reactive):
            raise InputError(f"reactive is absorb, inject or free, not {self.reactive!r}")
        if self.reactive != "absorb" and self.power_factor == 1:
            raise InputError(f"reactive '{self.reactive}' needs a power factor below 1")

    @property
    def sign(self) -> float:
        """The MW that it feeds in, for each of its own."""
        return -1.0 if self.is_load else 1.0

    @property
    def tangent(self) -> float:
        return math.tan(math.acos(self.power_factor))

    @property
    def vars_per_mw(self) -> float:
        """The MVAr that it feeds in for each of its MW, unless it chooses otherwise."""
        return {"absorb": -self.tangent, "inject": self.tangent, "free": 0.0}[self.reactive]


class Operation(NamedTuple):
    """All that fixes a power flow: the new unit's MW, and every choice.

    The `switched` ones, taps and shunts, change the network's matrix. The others vary smoothly.
    """

    mw: float
    vars_per_mw: float
    outputs: Complexes  # of the other units
    source_voltages: Floats
    switched: tuple[float, ...]


class Highest(NamedTuple):
    """The most MW in a range: an operation with that much, and a proven bound on all others.

    The bound is -inf if no operation in the range keeps the limits, and inf if nothing is proven.
    """

    operation: Operation | None
    bound: float


def highest_of(
    found: Operation | None, bound: float, unit: NewUnit, span: tuple[float, float]
) -> Highest:
    """From a solve that minimised minus the MW. Its point may miss the unit's range by rounding."""
    if found is not None:
        tangent = float(np.clip(found.vars_per_mw, -unit.tangent, unit.tangent))
        tangent = tangent if unit.reactive == "free" else unit.vars_per_mw
        found = found._replace(mw=float(np.clip(found.mw, *span)), vars_per_mw=tangent)
    return Highest(found, -bound)


class Host(Protocol):
    """A network with free sources and all other units at full output. A `place` lists ports."""

    limits: PortLimits
    present: Operation  # without the new unit, and with each choice as near as it can be to now
    has_choice: bool
    size: float  # in MVA

    def network(self, switched: tuple[float, ...]) -> PortNetwork: ...

    def drive(self, operation: Operation, place: Indices) -> Drive: ...

    def broken(self, operation: Operation, flow: Flow) -> list[Limit]:
        """The limits that this flow breaks, worst first, by the checks that verify a solve."""

    def highest(
        self, place: Indices, low: float, high: float, gap: float, limits: Limits
    ) -> Highest:
        """By a global solve, for a new unit of `low` to `high` MW."""


def remembered(
    networks: dict[tuple[float, ...], PortNetwork],
    switched: tuple[float, ...],
    make: Callable[[], PortNetwork],
) -> PortNetwork:
    """The network for these taps and shunts. Only the last few that were used are kept."""
    networks[switched] = networks.pop(switched) if switched in networks else make()
    if len(networks) > _REMEMBERED:
        del networks[next(iter(networks))]
    return networks[switched]
