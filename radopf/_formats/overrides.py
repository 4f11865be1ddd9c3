"""What a user asks to be different from the file: freed controls, and other limits."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from radopf._errors import InputError, InputWarning
from radopf._network.nameplates import BranchPlates, Nameplates
from radopf._network.network import Network, is_gen_at_source, is_local_generator, origin_of

Control = str | Iterable[str] | None

_KINDS = ("taps", "shunts", "inverters", "pv", "ganged", "lines")
_NAMEABLE = ("taps", "shunts", "pv")
NOTHING_RATED = "no branch has a rating, so the maximum loading has no effect"
# A voltage limit beyond this is in kV or percent.
_HIGHEST_VOLTAGE = 2.0


@dataclass(frozen=True)
class Overrides:
    """`control` has items such as "shunts" or "taps:T1+T2". `max_loading` is in percent."""

    control: tuple[str, ...] = ()
    vmin: float | None = None
    vmax: float | None = None
    max_loading: float | None = None
    without_generation: bool = False  # whether all generation but the sources' is switched off

    def __post_init__(self) -> None:
        for name in ("vmin", "vmax"):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, Real) and 0 < float(value) <= _HIGHEST_VOLTAGE
            ):
                raise InputError(f"{name} is in p.u., such as 0.95 or 1.05, not {value!r}")
        if self.vmin and self.vmax and self.vmin > self.vmax:
            raise InputError(f"vmin {self.vmin:g} is above vmax {self.vmax:g}")
        percent = self.max_loading
        if percent is not None and not (isinstance(percent, Real) and 1 < percent < np.inf):
            raise InputError(f"the maximum loading is in percent, such as 80, not {percent!r}")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Overrides":
        """The overrides among a function's arguments."""
        vmin, vmax, max_loading = map(arguments.get, ("vmin", "vmax", "max_loading"))
        is_off = bool(arguments.get("without_generation"))
        return cls(_items(arguments.get("control")), vmin, vmax, max_loading, is_off)

    @property
    def limits(self) -> dict[str, float]:
        """The limits that are given, by name."""
        given = {"vmin": self.vmin, "vmax": self.vmax, "max_loading": self.max_loading}
        return {name: float(value) for name, value in given.items() if value is not None}

    def frees(self, kind: str) -> bool:
        return any(item.partition(":")[0] == kind for item in self.control)

    def frees_all(self, kind: str) -> bool:
        return kind in self.control

    def groups(self, kind: str) -> list[list[str]]:
        """The elements of this kind that are named. Those in one group were joined by a plus."""
        named = (item.partition(":")[2] for item in self.control if item.startswith(f"{kind}:"))
        return [[name.strip() for name in group.split("+")] for group in named]


NO_OVERRIDES = Overrides()


def _items(given: Control) -> tuple[str, ...]:
    """The items of `control`, each once and in one order."""
    texts = given.split(",") if isinstance(given, str) else given or ()
    if not isinstance(texts, Iterable):
        raise InputError(f"control takes names among {', '.join(_KINDS)}, not {given!r}")
    items = set()
    for text in filter(None, (str(each).strip() for each in texts)):
        kind, colon, names = (part.strip() for part in text.partition(":"))
        if (kind := kind.lower()) not in _KINDS:
            example = ""
            if ":" in str(given):
                example = "; to name several, repeat the kind, as in taps:0,taps:2"
            raise InputError(f"control takes {', '.join(_KINDS)}, not '{kind[:40]}'{example}")
        if colon and not (kind in _NAMEABLE and names):
            raise InputError(f"control '{text[:40]}': only {', '.join(_NAMEABLE)} take a name")
        items.add((_KINDS.index(kind), kind + colon + names))
    if (kinds := {_KINDS[k] for k, _ in items}) >= {"ganged"} and "taps" not in kinds:
        items.add((0, "taps"))
    return tuple(item for _, item in sorted(items))


def applied_to(network: Network, overrides: Overrides, source: str) -> Network:
    """The network with these overrides. A pandapower network gets them in its tables instead."""
    bus, gen = network.bus, network.gen
    is_free = bus.vmin < bus.vmax  # a set point is no limit, and stays
    if voltages := {k: value for k, value in overrides.limits.items() if k != "max_loading"}:
        network = network.with_buses(bus.id[is_free], **voltages)
    if overrides.max_loading is not None:
        network = _with_loading(network, overrides.max_loading / 100, source)
    if overrides.without_generation:
        network = _without_generation(network, source)
    ignored = list(overrides.control)
    if overrides.frees_all("pv") and origin_of(network).pandapower is None:
        fixed = np.flatnonzero((gen.pmin == gen.pmax) & (gen.pmax > 0) & ~is_gen_at_source(network))
        network = network.with_gens(fixed, pmin=0.0)
        ignored.remove("pv")
    if ignored:
        if origin_of(network).pandapower is not None:
            why = "it needs the pandapower network itself, as it is read"
        else:
            why = (
                "this format has no such equipment to free. "
                "A MATPOWER case states it in mpc.tap_control, shunt_control and inverter"
            )
        cause = f"control was ignored for {', '.join(ignored)[:80]}: {why}"
        warnings.warn(f"{source}: {cause}", InputWarning, stacklevel=2)
    return network


def _without_generation(network: Network, source: str) -> Network:
    if origin_of(network).pandapower is not None:
        cause = "without_generation needs the pandapower network itself, as it is read"
        raise InputError(cause, source)
    off = np.flatnonzero(is_local_generator(network))
    return network.with_gens(off, in_service=False).with_buses(pg_fixed=0.0, qg_fixed=0.0)


def _with_loading(network: Network, share: float, source: str) -> Network:
    branch, origin = network.branch, origin_of(network)
    if origin.pandapower is not None:
        raise InputError("max_loading needs the pandapower network itself, as it is read", source)
    ratings = np.array([branch.rate_from, branch.rate_to])
    rows = np.flatnonzero(np.isfinite(ratings).any(axis=0))
    if not len(rows):
        origin = replace(origin, warnings=(*origin.warnings, NOTHING_RATED))
    elif share > 1:  # the file's ratings are then no longer limits
        names = [f"branch {row + 1}" for row in rows]
        plates = BranchPlates(names, rows, ratings[:, rows], branch.limits_current[rows])
        origin = replace(origin, nameplates=Nameplates("--max-loading allows that", plates))
    network = replace(network, _origin=origin)
    return network.with_branches(rate_from=share * ratings[0], rate_to=share * ratings[1])
