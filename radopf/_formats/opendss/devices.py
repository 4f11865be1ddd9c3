"""The engine's loads, PV systems, generators and storage, and their ports."""

import json
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.opendss.script import Script
from radopf._formats.opendss.wiring import Wiring
from radopf._formats.overrides import Overrides
from radopf._network.circuits.circuit import GROUND, LEAST_VOLTAGE, Loads, Ports, Units
from radopf._network.tables import AnyTable

# The exponents of the voltage in P and in Q, by a load's model. Models 4 and 8 state their own.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_STEEPEST = 8.0  # the largest exponent that is taken
_CONTROLLERS = ("InvControl", "ExpControl", "StorageController", "GenDispatcher", "ESPVLControl")
_COLUMN_TYPES: dict[str, Any] = {"name": object, "kind": object, "is_curtailable": bool}
_COLUMN_TYPES |= dict.fromkeys(("bus", "device", "plus", "minus"), np.intp)
_COLUMN_TYPES |= dict.fromkeys(("power", "snapshot"), complex)

Row = dict[str, Any]


class _NotModelledError(Exception):
    """What the selected device has that is not modelled."""


class Devices:
    """Reads the devices as the snapshot has left them. `unsupplied` names those left out."""

    def __init__(self, script: Script, wiring: Wiring, overrides: Overrides) -> None:
        self._script, self._engine, self._wiring = script, script.engine, wiring
        self._overrides, self._ports = overrides, list[Row]()
        self.unsupplied, self._faults, self._count = list[str](), list[str](), 0
        names = self._engine.circuit.AllElementNames
        self._by_kind: dict[str, list[str]] = {}
        for kind, _, name in (each.partition(".") for each in names):
            self._by_kind.setdefault(kind, []).append(name)
        self.controllers = [f"{kind}.{name}" for kind in _CONTROLLERS for name in self._on(kind)]
        self._has_curves = any(each.startswith(_CONTROLLERS[:2]) for each in self.controllers)
        loads = self._read("Load", self._load)
        units = self._read("PVSystem", self._pv_system) + self._read("Generator", self._generator)
        units += self._read("Storage", self._storage)
        if self._faults:
            raise InputError(self._faults)
        self.loads, self.units = _table(Loads, loads), _table(Units, units)
        self.ports = _table(Ports, self._ports)

    def _on(self, kind: str) -> list[str]:
        names = self._by_kind.get(kind, [])
        return [name for name in names if self._engine.select(f"{kind}.{name}").Enabled]

    def _read(self, kind: str, reader: Any) -> list[Row]:
        rows, engine = [], self._engine
        for name in self._on(kind):
            element = engine.select(full_name := f"{kind}.{name}")
            try:
                if ports := self._ports_of(element):
                    bus = self._wiring.nodes.bus[max(ports[0]["plus"], ports[0]["minus"])]
                    kept = {
                        "kept_from": engine.number("vminpu"),
                        "kept_to": engine.number("vmaxpu"),
                    }
                    rows.append({"kind": kind, "name": name, "bus": bus, **kept, **reader(name)})
                    self._ports += ports
                    self._count += 1
                else:
                    self.unsupplied.append(full_name)
            except _NotModelledError as cause:
                place = self._script.places.get(full_name.lower(), "")
                self._faults.append(f"{full_name} ({place}): {cause}")
        return rows

    def _ports_of(self, element: Any) -> list[Row]:
        """There are none if the device is switched off, or no source reaches it."""
        engine, wiring, phases = self._engine, self._wiring, element.NumPhases
        theirs = np.asarray(element.NodeRef, dtype=np.intp) - 1
        nodes = wiring.node_of[theirs].tolist()
        is_dead = [
            own != GROUND and (node == GROUND or not wiring.is_live[node])
            for own, node in zip(theirs.tolist(), nodes, strict=True)
        ]
        is_delta = engine.text("conn").lower().startswith(("d", "ll"))
        if len(nodes) <= phases and (phases < 3 or not is_delta):
            raise _NotModelledError(
                "Like= has left it no return conductor, so that it carries nothing in OpenDSS: "
                f"add Phases={phases} after Like="
            )
        if element.IsOpen(1, 0):
            if not all(element.IsOpen(1, k + 1) for k in range(phases)):
                raise _NotModelledError("only some of its phases are open")
            return []
        if all(is_dead[:phases]) or (phases == 1 and is_delta and any(is_dead)):
            return []
        if any(is_dead[: None if is_delta else phases]):
            number = element.NodeOrder[is_dead.index(True)]
            raise _NotModelledError(f"its conductor on node {number} has no supply, but others do")
        if is_dead[-1] and phases == 1 and not wiring.is_star_point[theirs[-1]]:
            raise _NotModelledError(f"nothing leads back from its node {element.NodeOrder[-1]}")
        if not (volts := 1e3 * engine.number("kv")) > 0:
            raise _NotModelledError("its kV must be positive")
        rated = volts / np.sqrt(3) if phases in (2, 3) and not is_delta else volts
        returns = (nodes[1:] + nodes[:1] if is_delta else [nodes[-1]] * phases)[:phases]
        if any(plus == minus for plus, minus in zip(nodes, returns, strict=False)):
            raise _NotModelledError("both ends of one of its phases are on the same node")
        return [
            {"device": self._count, "plus": plus, "minus": minus, "rated": rated}
            for plus, minus in zip(nodes, returns, strict=False)
        ]

    def _load(self, name: str) -> Row:
        engine, load = self._engine, self._engine.circuit.Loads
        load.Name, model = name, int(engine.number("model"))
        if load.Rneut >= 0 and not load.IsDelta and engine.element.NodeRef[-1]:
            raise _NotModelledError("Rneut is not modelled: earth its neutral through a Reactor")
        shares, exponents = np.zeros((2, 2, 3))
        if model == 8:
            *zip_shares, cutoff = load.ZIPV
            shares[:], exponents[:] = np.reshape(zip_shares, (2, 3)), (2, 1, 0)
            self._note_cutoff(name, cutoff)
        else:
            shares[:, 0] = 1.0
            exponents[:, 0] = _EXPONENTS.get(model) or (load.CVRwatts, load.CVRvars)
        if not np.abs(exponents).max() <= _STEEPEST:
            raise _NotModelledError(f"an exponent beyond ±{_STEEPEST:g} is not modelled")
        factor = self._load_factor(load)
        power = 1e3 * complex(load.kW * factor, load.kvar * (1.0 if model in (6, 7) else factor))
        if not np.isfinite(power):
            raise _NotModelledError("its power is not a number: is its power factor 0?")
        laws = zip(("p_share", "q_share", "p_exponent", "q_exponent"), (*shares, *exponents))  # noqa: B905
        return {"power": power, **dict(laws)}

    def _load_factor(self, load: Any) -> float:
        """What OpenDSS multiplies the load by in a snapshot."""
        solution = self._engine.circuit.Solution
        if solution.Year and load.Growth:
            raise _NotModelledError("a growth shape is not modelled: give its kW in that year")
        growth = (1 + solution.pctGrowth / 100) ** (solution.Year - 1) if solution.Year else 1.0
        is_variable = self._engine.text("status").lower().startswith("v")
        return float(growth * (solution.LoadMult if is_variable else 1.0))

    def _note_cutoff(self, name: str, cutoff: float) -> None:
        note = "ZIP loads stay on at any voltage, though OpenDSS drops them below their cut-off"
        if cutoff > LEAST_VOLTAGE and not any(note in each for each in self._script.notes):
            self._script.notes.append(f"{note} ({cutoff:g} p.u. for Load.{name})")

    def _unit(self, snapshot: complex, is_curtailable: bool) -> Row:
        """A unit that keeps its reactive power, and has no rating to hold it back."""
        engine = self._engine
        if engine.text("balanced").lower().startswith(("y", "t")):
            raise _NotModelledError("Balanced=yes is not modelled: its phases share power equally")
        if (model := int(engine.number("model"))) not in (1, 7):
            raise _NotModelledError(f"Model={model} is not modelled, only constant power (Model=1)")
        return {
            "snapshot": snapshot,
            "available": snapshot.real,
            "is_curtailable": is_curtailable and snapshot.real >= 0,
            **dict.fromkeys(("qmin", "qmax"), snapshot.imag),
            "q_per_p": np.nan,
            "rating": np.inf,
            "nameplate": np.nan,
        }

    def _generator(self, name: str) -> Row:
        generator = self._engine.circuit.Generators
        generator.Name = name
        is_named = any(name in map(str.lower, group) for group in self._overrides.groups("pv"))
        is_freed = is_named or self._overrides.frees_all("pv")
        return self._unit(1e3 * complex(generator.kW, generator.kvar), is_freed)

    def _storage(self, _: str) -> Row:
        self._refuse_grid_forming()
        # Its terminal's power would follow the voltage outside its own range, so take its own word.
        state = dict(zip(*self._variables(), strict=True))
        return self._unit(1e3 * complex(state["kWOut"] - state["kWIn"], state["kvarOut"]), False)

    def _variables(self) -> tuple[list[str], list[float]]:
        return self._engine.element.AllVariableNames, self._engine.element.AllVariableValues

    def _refuse_grid_forming(self) -> None:
        if self._engine.text("controlmode").lower() == "gfm":
            raise _NotModelledError("a grid-forming inverter is not modelled")

    def _pv_system(self, name: str) -> Row:
        engine, system = self._engine, self._engine.circuit.PVSystems
        self._refuse_grid_forming()
        system.Name = name
        snapshot, is_freed = (
            1e3 * complex(system.kW, system.kvar),
            self._overrides.frees("inverters"),
        )
        row = self._unit(snapshot, True)
        row |= {"rating": 1e3 * system.kVArated, "nameplate": 1e3 * system.Pmpp}
        if self._has_curves and not is_freed:
            return row
        state = dict(zip(*self._variables(), strict=True))
        is_on = state["PanelkW"] >= engine.number("%cutout") / 100 * system.kVArated
        is_on &= (
            snapshot.real > 0 or state["PanelkW"] >= engine.number("%cutin") / 100 * system.kVArated
        )
        from_panel = 1e3 * state["PanelkW"] * state["Efficiency"] * is_on
        row["available"] = min(from_panel, row["nameplate"] * engine.number("%pmpp") / 100)
        if is_freed:
            return row | self._reactive_range(is_on)
        if self._is_at_power_factor():
            stated = np.sign(system.PF) * np.sqrt(1 / system.PF**2 - 1)
            row["q_per_p"] = snapshot.imag / snapshot.real if snapshot.real else stated
        return row

    def _is_at_power_factor(self) -> bool:
        """Of a power factor and a number of kvar, the one that was given last counts."""
        given = json.loads(self._engine.circuit.ActiveDSSElement.ToJSON())
        return ["PF", *(name for name in given if name in ("PF", "kvar"))][-1] == "PF"

    def _reactive_range(self, is_on: bool) -> Row:
        engine = self._engine
        if engine.number("%pminnovars") > 0 or engine.number("%pminkvarmax") > 0:
            raise _NotModelledError("%PminNoVars and %PminkvarMax are not modelled")
        if not is_on and engine.text("varfollowinverter").lower().startswith(("y", "t")):
            return {"qmin": 0.0, "qmax": 0.0}
        absorbed, fed = (
            1e3 * min(abs(engine.number(name)), engine.number("kva"))
            for name in ("kvarmaxabs", "kvarmax")
        )
        return {"qmin": -absorbed, "qmax": fed}


def _table(kind: type[AnyTable], rows: list[Row]) -> AnyTable:
    columns = {
        name: np.array([row[name] for row in rows], dtype=_COLUMN_TYPES.get(name, float))
        for name in kind.__dataclass_fields__
    }
    by_term = [name for name in columns if name.endswith(("_share", "_exponent"))]
    return kind(**(columns | {name: columns[name].reshape(-1, 3) for name in by_term}))
