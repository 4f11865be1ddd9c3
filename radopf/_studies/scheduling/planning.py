"""Turns a case, its scenarios and the options into the plan of a horizon."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real

import numpy as np

from radopf._errors import InputError, InputWarning
from radopf._formats import files
from radopf._formulations.opf import CoordinatesName, ObjectiveName
from radopf._network.network import Network, check_supplied, origin_of
from radopf._network.validation import MAX_ROWS
from radopf._studies.batch import scenarios
from radopf._studies.scheduling.horizon import Plan
from radopf._studies.scheduling.labels import spacing_doubt

# So many faulty steps are named.
_FAULTS = 20


def plan_of(
    network: Network,
    steps: scenarios.ScenarioSource,
    labels: Iterable[object] | None,
    decimal: str | None,
    hours: float | None,
    final_energy: float | None,
    kind: tuple[CoordinatesName, ObjectiveName],
) -> tuple[Plan, list[str]]:
    """The plan and its steps' labels. `final_energy` is a share of each unit's rating."""
    units, length = network.devices.storage, _step_length(network, hours)
    if final_energy is not None and not (isinstance(final_energy, Real) and 0 <= final_energy <= 1):
        raise InputError(
            f"the final energy is a share of the rating, from 0 to 1, not {final_energy!r}"
        )
    check_supplied(network)
    table = scenarios.read_scenarios(network, steps, labels, decimal)
    source = files.source_name(steps) if scenarios.is_file(steps) else "scenarios"
    if len(table.values) * max(len(network.bus), len(network.gen), len(network.branch)) > MAX_ROWS:
        raise InputError(f"steps times buses pass the limit of {MAX_ROWS:,}", source)
    if doubt := spacing_doubt(table.labels, length, is_stated=hours is not None):
        warnings.warn(f"{source}: {doubt}", InputWarning, stacklevel=2)
    networks = _networks(network.without_devices("storage"), table, source)
    final = units.energy if final_energy is None else final_energy * units.energy_rating
    return Plan(networks, units, length, final, kind), table.labels


def _step_length(network: Network, hours: float | None) -> float:
    name, source = "hours", ""
    if hours is None:
        name, source = "time_elapsed", origin_of(network).source
        stated = np.ravel(origin_of(network).other_fields.get(name, 1.0)).tolist()
        hours = stated[0] if len(stated) == 1 else stated
    if not (isinstance(hours, Real) and 1e-6 <= float(hours) <= 1e6):
        raise InputError(f"{name} must be one positive number of hours, not {hours!r}", source)
    return float(hours)


def _networks(network: Network, table: scenarios.Scenarios, source: str) -> list[Network]:
    """A horizon cannot skip a step, so any fault is an error."""
    networks, faults = [], list[str]()
    for k, values in enumerate(table.values):
        try:
            if k in table.faults:
                raise InputError(table.faults[k])
            networks.append(scenarios.applied(network, table.columns, values))
        except InputError as error:
            faults.append(f"step {k + 1}: {error.faults[0]}")
            if len(faults) == _FAULTS:
                break
    if faults or not networks:
        raise InputError(faults or "has no steps", source)
    return networks


def with_efficiencies(network: Network, charge: float | None, discharge: float | None) -> Network:
    """These replace every unit's own. pandapower has none, so without them there is a warning."""
    given = {"charge_efficiency": charge, "discharge_efficiency": discharge}
    for name, value in given.items():
        if value is not None and not (isinstance(value, Real) and 0 < value <= 1):
            raise InputError(f"{name} must be above 0 and at most 1, not {value!r}")
    origin = origin_of(network)
    if origin.pandapower and network.devices.storage and None in given.values():
        note = "pandapower's storage has no efficiencies: one that is not given is taken as 1"
        network = replace(network, _origin=replace(origin, warnings=(*origin.warnings, note)))
    values = {name: value for name, value in given.items() if value is not None}
    return network.with_storage(**values) if values else network
