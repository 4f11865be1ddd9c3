"""A SimBench network's own profiles as scenario columns."""

from collections.abc import Iterator

import numpy as np

from radopf._errors import InputError
from radopf._formats.pandapower.profiles import Profiles
from radopf._formats.pandapower.tables import Link
from radopf._kernel.arrays import Floats
from radopf._network.network import Network, origin_of
from radopf._studies.scenarios.columns import Column
from radopf._studies.scenarios.period import time_of
from radopf._studies.scenarios.selection import PartSelection


def own_profiles(network: Network) -> tuple[list[Column], Floats, list[str], float]:
    """The columns, their values by step, the steps' labels, and a step's length in hours."""
    origin = origin_of(network)
    try:
        if origin.pandapower is None or origin.pandapower.net is None:
            raise InputError("only a pandapower network from SimBench has profiles of its own")
        profiles = Profiles(origin.pandapower.net)
        columns = [*_fixed(origin.pandapower, profiles), *_dispatched(origin.pandapower, profiles)]
        times = list(map(time_of, profiles.labels))
        hours = (times[1] - times[0]).total_seconds() / 3600 if len(times) > 1 else 1.0
        return columns, profiles.used(), [each.isoformat(" ", "minutes") for each in times], hours
    except InputError as error:
        raise InputError(error.faults, origin.source or network.name) from None
    except ValueError as error:
        raise InputError(
            f"a time in its profiles is not understood: {error}", origin.source
        ) from None


def _fixed(link: Link, profiles: Profiles) -> Iterator[Column]:
    """A load has one profile for P and one for Q. A unit's or a battery's is for its P alone."""
    parts = link.parts
    for field, chosen, suffix in (
        ("pd", parts.kind == "load", "_pload"),
        ("qd", parts.kind == "load", "_qload"),
        ("pd", parts.is_load & (parts.kind == "storage"), ""),
        ("pg_fixed", ~parts.is_load & np.isin(parts.kind, ("sgen", "storage")), ""),
    ):
        members = np.flatnonzero(chosen)
        at = np.array([profiles.place(parts.kind[k], parts.label[k], suffix) for k in members], int)
        if (at >= 0).any():
            selection = PartSelection(members[at >= 0], at[at >= 0], 1.0, True)
            yield Column(field, True, members[:0], at[:0], selection)


def _dispatched(link: Link, profiles: Profiles) -> Iterator[Column]:
    """A dispatched unit's profile scales its range of P. A scheduled battery needs none."""
    at = np.array([profiles.place(*each) if "gen" in each[0] else -1 for each in link.gens])
    if len(rows := np.flatnonzero(at >= 0)):
        yield from (Column(field, True, rows, at[rows]) for field in ("pmin", "pmax"))
