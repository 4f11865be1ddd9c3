"""Turns a case, its scenarios and the options into the plan of a horizon."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from radopf._errors import InputError, InputWarning
from radopf._formats.pandapower.tables import TapList
from radopf._formulations.opf import CoordinatesName, ObjectiveName
from radopf._network.devices import Storage
from radopf._network.network import Network, changed, check_supplied, grid_of, origin_of
from radopf._network.validation import MAX_ROWS
from radopf._results.naming import listed_buses, named_buses
from radopf._studies.scenarios.applying import applied
from radopf._studies.scenarios.reading import ScenarioInput, Scenarios, read_scenarios
from radopf._studies.scheduling.horizon import Plan
from radopf._studies.scheduling.labels import spacing_doubt

# So many faulty steps are named.
_FAULTS = 20

_LOSSLESS_IF_ADDED = "an added battery's efficiencies are 1, unless they are given"
_LOSSLESS_IN_PANDAPOWER = (
    "pandapower's storage has no efficiencies: one that is not given is taken as 1"
)


def plan_of(
    network: Network,
    steps: ScenarioInput,
    hours: float | None,
    final_energy: float | None,
    kind: tuple[CoordinatesName, ObjectiveName],
    max_tap_moves: int | None = None,
) -> tuple[Plan, list[str]]:
    """The plan and its steps' labels. `final_energy` is a share of each unit's rating."""
    units, length = network.devices.storage, _step_length(network, hours)
    if final_energy is not None and not (isinstance(final_energy, Real) and 0 <= final_energy <= 1):
        raise InputError(
            f"the final energy is a share of the rating, from 0 to 1, not {final_energy!r}"
        )
    if max_tap_moves is not None:
        _check_tap_moves(network, max_tap_moves)
    check_supplied(network)
    table, source = read_scenarios(network, steps), steps.source
    if hours is None and table.hours:
        length = table.hours
    if len(table.values) * max(len(network.bus), len(network.gen), len(network.branch)) > MAX_ROWS:
        cause = f"steps times buses pass the limit of {MAX_ROWS:,}; --period takes fewer steps"
        raise InputError(cause, source)
    if doubt := spacing_doubt(table.labels, length, is_stated=hours is not None):
        warnings.warn(f"{source}: {doubt}", InputWarning, stacklevel=2)
    networks = _networks(network.without_devices("storage"), table, source)
    final = units.energy if final_energy is None else final_energy * units.energy_rating
    return Plan(networks, units, length, final, kind, max_tap_moves), table.labels


def _check_tap_moves(network: Network, most: object) -> None:
    if not (isinstance(most, Integral) and int(most) >= 0):
        raise InputError(f"the most tap moves is a whole number from 0, not {most!r}")
    taps, link = grid_of(network).devices.taps, origin_of(network).pandapower
    has_positions = (taps.step > 0) | np.isin(np.arange(len(taps.step)), taps.entries.changer)
    if (~has_positions & (taps.least < taps.most)).any():
        raise InputError("a continuous tap changer has no moves to count", network.name)
    for row, scale in link.taps.items() if link else ():
        if isinstance(scale, TapList) and not scale.steps_in_order:
            cause = "its moves cannot be counted: it has two changers, or ratios out of order"
            raise InputError(f"{link.describe('branch', row)}: {cause}", network.name)
    present = taps.ratio(taps.present_ratio)
    if not np.allclose(present, np.clip(present, taps.least, taps.most), rtol=1e-9):
        cause = "a tap stands outside its range, and its moves count from the nearest position"
        warnings.warn(f"{network.name}: {cause}", InputWarning, stacklevel=2)
    if not len(taps.step):
        cause = (
            "no tap changer is free, so the limit on their moves has no effect: add --control taps"
        )
        warnings.warn(f"{network.name}: {cause}", InputWarning, stacklevel=2)


def _step_length(network: Network, hours: float | None) -> float:
    name, source = "hours", ""
    if hours is None:
        name, source = "time_elapsed", origin_of(network).source
        stated = np.ravel(origin_of(network).other_fields.get(name, 1.0)).tolist()
        hours = stated[0] if len(stated) == 1 else stated
    if not (isinstance(hours, Real) and 1e-6 <= float(hours) <= 1e6):
        raise InputError(f"{name} must be one positive number of hours, not {hours!r}", source)
    return float(hours)


def _networks(network: Network, table: Scenarios, source: str) -> list[Network]:
    """A horizon cannot skip a step, so any fault is an error."""
    networks, faults = [], list[str]()
    for k, values in enumerate(table.values):
        try:
            if k in table.faults:
                raise InputError(table.faults[k])
            networks.append(applied(network, table.columns, values))
        except InputError as error:
            faults.append(f"step {k + 1}: {error.faults[0]}")
            if len(faults) == _FAULTS:
                break
    if faults or not networks:
        raise InputError(faults or "has no steps", source)
    return networks


def with_batteries(
    network: Network, added: Iterable[Any], charge: float | None, discharge: float | None
) -> Network:
    """The network with a half-full battery for each (bus, MW, MWh) that is `added`.

    The two efficiencies replace every unit's own. Neither an added battery nor pandapower's storage
    has any, so if one is not given for those, there is a warning.
    """
    if units := [_new_battery(network, each) for each in added]:
        storage = network.devices.storage.joined(units)
        network = changed(network, devices=replace(network.devices, storage=storage))
    given = {"charge_efficiency": charge, "discharge_efficiency": discharge}
    for name, value in given.items():
        if value is not None and not (isinstance(value, Real) and 0 < value <= 1):
            raise InputError(f"{name} must be above 0 and at most 1, not {value!r}")
    origin = origin_of(network)
    if None in given.values() and (units or (origin.pandapower and network.devices.storage)):
        note = _LOSSLESS_IN_PANDAPOWER if origin.pandapower else _LOSSLESS_IF_ADDED
        network = replace(network, _origin=replace(origin, warnings=(*origin.warnings, note)))
    values = {name: value for name, value in given.items() if value is not None}
    return network.with_storage(**values) if values else network


def _new_battery(network: Network, given: Any) -> Storage:
    """A battery from (bus, MW, MWh), with no losses and no reactive power."""
    is_triple = isinstance(given, tuple | list) and len(given) == 3
    if not (is_triple and all(isinstance(it, Real) and 0 < float(it) < np.inf for it in given[1:])):
        raise InputError(f"a battery is a bus, and then MW and MWh above zero, not {given!r:.60}")
    (bus, mw, mwh), source = given, origin_of(network).source
    rows = {each.row for each in named_buses(listed_buses(network), bus, source)}
    if len(rows) > 1:
        raise InputError(f"several buses are called {bus!s:.40}: give the battery an id", source)
    ratings = {"energy_rating": mwh, "charge_rating": mw, "discharge_rating": mw}
    return Storage.at(network.bus.id[rows.pop()], energy=mwh / 2, **ratings)
