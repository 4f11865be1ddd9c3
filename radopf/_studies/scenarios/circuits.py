"""Scenario columns for an OpenDSS circuit: what each selects, and the circuit in one scenario."""

from dataclasses import replace

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Floats, Indices
from radopf._network.circuits.circuit import Circuit
from radopf._network.tables import Names
from radopf._studies.scenarios.columns import NAME, Column, Wanted, change

_ON_LOADS, _ON_UNITS, _ON_PHASES = ("load", "pd", "qd"), ("pmax", "qmin", "qmax"), ("vmin", "vmax")


def circuit_columns(circuit: Circuit, wanted: list[Wanted], source: str) -> list[Column]:
    """In the order of use: settings before scales, and wide ones before narrow ones."""
    columns, faults, at, seen = [], [], 0, set()
    for heading, name, width in wanted:
        match = NAME.fullmatch(name)
        assert match
        field, scales = match["field"].lower(), bool(match["scales"])
        try:
            rows = _selected(circuit, field, match["selection"], width is not None)
            if width not in (None, len(rows)):
                raise InputError(f"has {width} numbers in a row, for {len(rows)} elements")
            if (
                field in ("pd", "qd")
                and not (scales or width or match["selection"])
                and len(rows) > 1
            ):
                raise InputError(
                    f"would give every load this power: name one, or use {field}_scale"
                )
            if (key := (field, scales, rows.tobytes())) in seen:
                raise InputError("repeats an earlier column")
            seen.add(key)
            where = at if width is None else np.arange(at, at + width)
            fields = ("pd", "qd") if field == "load" else (field,)
            columns += [Column(each, scales, rows, where) for each in fields]
        except InputError as error:
            faults.append(f"column '{heading[:60]}': {error.faults[0]}")
        at += 1 if width is None else width
    if faults:
        raise InputError(faults, source)
    return sorted(columns, key=lambda column: (column.scales, -len(column.rows)))


def _selected(circuit: Circuit, field: str, text: str | None, is_by_row: bool) -> Indices:
    """The rows of this name or class, or else those at the bus of this name."""
    loads, units, phases = circuit.loads, circuit.units, circuit.phases
    is_default: object = True
    if field in _ON_LOADS:
        what, kinds, names, bus = "load", np.full(len(loads), "Load", object), loads.name, loads.bus
    elif field in _ON_UNITS:
        what, kinds, names, bus = "unit", units.kind, units.name, units.bus
        is_default = is_by_row or units.kind != "Storage"
    elif field in _ON_PHASES:
        names = np.array(list(map(circuit.node_name, phases.node)), dtype=object)
        what, kinds, bus = (
            "phase",
            np.full(len(names), "node", object),
            circuit.nodes.bus[phases.node],
        )
        is_default = np.isfinite(phases.vmax)
    else:
        known = ", ".join((*_ON_LOADS[1:], "load_scale", *_ON_UNITS, *_ON_PHASES))
        raise InputError(f"a circuit has no {field}; its columns are {known}")
    if text is None:
        rows = np.flatnonzero(np.broadcast_to(is_default, len(names)))  # type: ignore[call-overload]
    else:
        at_bus = circuit.buses.name[bus]
        ways = names, kinds + "." + names, kinds, "bus " + at_bus, at_bus
        rows = next(
            (found for each in ways if len(found := _named(each, text))), np.empty(0, np.intp)
        )
    if not len(rows):
        raise InputError(
            f"there is no {what}" + (f" named {text[:40]}, or at such a bus" if text else "")
        )
    return rows


def _named(names: Names, text: str) -> Indices:
    return np.flatnonzero([name.casefold() == text.strip().casefold() for name in names])


@np.errstate(over="ignore", invalid="ignore")
def applied_to_circuit(circuit: Circuit, columns: list[Column], values: Floats) -> Circuit:
    """The circuit with these `values` in its `columns`. Raises `InputError` if it is not valid."""
    loads, units, phases = circuit.loads, circuit.units, circuit.phases
    powers = loads.power.real, loads.power.imag, units.available, units.qmin, units.qmax
    now = {name: each / 1e6 for name, each in zip(("pd", "qd", *_ON_UNITS), powers, strict=True)}
    now |= {"vmin": phases.vmin.copy(), "vmax": phases.vmax.copy()}
    for field, scales, rows, at, _ in columns:
        change(now[field], rows, values[at], scales)
    pd, qd, available, qmin, qmax = (1e6 * now[name] for name in ("pd", "qd", *_ON_UNITS))
    if not (np.isfinite(values).all() and np.isfinite([*pd, *qd, *available, *qmin, *qmax]).all()):
        raise InputError("a value is not a finite number")
    for is_wrong, cause in (
        ((available < 0) & units.is_curtailable, "has less than no power available"),
        (qmin > qmax, "has its qmin above its qmax"),
        (np.abs(np.clip(0.0, qmin, qmax)) > units.rating, "needs more vars than its kVA"),
    ):
        if is_wrong.any():
            raise InputError(f"{circuit.device_name(len(loads) + int(is_wrong.argmax()))} {cause}")
    if (is_wrong := ~((now["vmin"] >= 0) & (now["vmin"] < now["vmax"]))).any():
        raise InputError(
            f"node {circuit.node_name(phases.node[is_wrong.argmax()])} has no range of voltage"
        )
    return replace(
        circuit,
        loads=replace(loads, power=pd + 1j * qd),
        units=replace(units, available=available, qmin=qmin, qmax=qmax),
        phases=replace(phases, vmin=now["vmin"], vmax=now["vmax"]),
    )
