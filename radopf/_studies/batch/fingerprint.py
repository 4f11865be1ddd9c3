"""The digest of a batch's inputs, by which a journal knows that it belongs to the same run.

A journal outlives the release that wrote it. So a network is digested in the form that the first
release read it in, and anything that release lacked is added only if it changes some row's answer.
"""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._network.circuits.circuit import Circuit
from radopf._network.devices import DeviceTable, QCurves
from radopf._network.limits import capabilities_may_bind
from radopf._network.network import Network, grid_of, origin_of
from radopf._network.tables import Table, net_load
from radopf._studies.batch.job import Item, Job
from radopf._studies.scenarios.applying import applied

_FIXED_POWER = ("pd", "qd", "pg_fixed", "qg_fixed")


def fingerprint(job: Job, items: Iterable[Item]) -> str:
    digest, passes_limits = hashlib.sha256(), False
    settings = job.options.method, job.options.gap, job.options.time_limit or 0, job.objective
    columns = [(each.field, each.scales, each.rows, each.at) for each in job.columns]
    overrides = *job.overrides.control, *job.overrides.limits.items()
    diagnose = (True,) if job.diagnose else ()
    for part in (settings + diagnose + overrides, job.network, columns):
        _add(digest, part)
    for item in items:
        _add(digest, item)
        passes_limits = passes_limits or _passes_curved_limits(job, item)
    if isinstance(job.network, Network):
        for further in _further_inputs(job, job.network, passes_limits):
            _add(digest, further)
    return digest.hexdigest()


def _further_inputs(job: Job, network: Network, passes_limits: bool) -> Iterator[object]:
    fixed = np.array([network.bus.pg_fixed, network.bus.qg_fixed])
    if fixed.any() and any(column.field in _FIXED_POWER for column in job.columns):
        yield fixed
    if passes_limits:
        yield list(network.devices.q_curves.columns().values())
    for column in job.columns:
        if column.parts is not None and column.parts.tells_them_apart:
            yield column.parts.members, origin_of(network).pandapower.parts.values[column.field]


def _passes_curved_limits(job: Job, item: Item) -> bool:
    """Whether a scenario widens the limits of P of a pandapower unit with a capability curve."""
    network = job.network
    if not (
        isinstance(network, Network) and origin_of(network).pandapower and network.devices.q_curves
    ):
        return False
    try:
        old, new = network.gen, applied(network, list(job.columns), item.payload).gen
    except InputError:
        return False
    return bool(((new.pmin < old.pmin) | (new.pmax > old.pmax))[network.devices.q_curves.gen].any())


def _add(digest: Any, part: object) -> None:
    if isinstance(part, Network):
        part = part.base_mva, _tables(part)
    if isinstance(part, Circuit):
        tables = (each for each in vars(part).values() if isinstance(each, Table))
        part = (
            part.admittance.data,
            part.admittance.indices,
            [list(it.columns().values()) for it in tables],
        )
    if isinstance(part, np.ndarray) and part.dtype == complex:
        part = part.real, part.imag
    if isinstance(part, np.ndarray):
        part = list(part) if part.dtype == object else part.astype("<f8").tobytes()
    if isinstance(part, tuple | list):
        for each in part:
            _add(digest, each)
    elif isinstance(part, bytes):
        digest.update(part)
    else:
        digest.update(repr(float(part) if isinstance(part, int | float) else part).encode())
    digest.update(b"\0")


def _tables(network: Network) -> list[object]:
    """Each table as its columns. The buses have their net load, and no fixed generation."""
    bus, load, link = network.bus.columns(), net_load(network.bus), origin_of(network).pandapower
    if link and np.allclose(link.net_load, load, rtol=0, atol=1e-13 * np.abs(load).max()):
        load = link.net_load  # the same sums, to the last bit
    bus |= {"pd": load.real, "qd": load.imag}
    del bus["pg_fixed"], bus["qg_fixed"]
    others = network.gen, network.branch, network.p_cost, network.q_cost, *_devices(network)
    return [
        list(bus.values()),
        *(each and _columns(each) for each in others if each is None or len(each)),
    ]


def _columns(table: Table) -> list[object]:
    return [each for name, each in table.columns().items() if name != "gang" or each.any()]


def _devices(network: Network) -> Iterable[DeviceTable]:
    """Those that matter. Switches do not, nor do curves that lie outside their units' limits."""
    tables, grid = network.devices.tables(), grid_of(network)
    tables.pop("switches", None)
    if "q_curves" in tables and origin_of(network).pandapower:
        tables["q_curves"] = _between_limits(network)
    if not capabilities_may_bind(grid):
        tables.pop("q_curves", None)
    return tables.values()


def _between_limits(network: Network) -> QCurves:
    """The capability curves, cut off at their units' limits of P."""
    curves, pieces = network.devices.q_curves, []
    for gen in dict.fromkeys(curves.gen.tolist()):
        own, limits = curves.take(curves.gen == gen), (network.gen.pmin[gen], network.gen.pmax[gen])
        p = np.unique(np.clip([*own.p, *limits], *limits))
        p = p[np.isfinite(p)] if len(p) > 1 else p + np.array([0.0, 1.0])
        sides = (np.interp(p, own.p, q) for q in (own.qmin, own.qmax))
        pieces.append(QCurves.through(gen, np.column_stack([p, *sides])))
    return pieces[0].joined(pieces[1:])
