"""The engine's buses, nodes and linear elements, as far as a source reaches them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from radopf._errors import InputError
from radopf._formats.opendss.objects import DEFAULT_AMPS
from radopf._formats.opendss.script import Script
from radopf._formats.opendss.topology import TRANSFORMERS, components, grounded, sections
from radopf._kernel.arrays import Complexes, Flags, Floats, Indices
from radopf._network.circuits.circuit import GROUND, CircuitBuses, Conductors, Elements, Nodes

_LINEAR = ("Vsource", "Line", "Reactor", "Capacitor", "Fault", *TRANSFORMERS)
_NOT_MODELLED = (
    "Isource VCCS UPFC IndMach012 VSConverter GICsource GICLine GICTransformer".split()  # noqa: SIM905
)
# Kilometres in each of OpenDSS's units of length. A length without a unit is taken as it is.
_KM = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 0.3048e-3, 2.54e-5, 1e-5, 1e-6)
MAX_NODES = 200_000


class _Element(NamedTuple):
    """`nodes` are in the engine's order, from 0, with a row for each terminal."""

    kind: str
    name: str
    nodes: Indices
    admittance: Complexes
    emf: Complexes
    rating: Floats
    is_limit: bool
    km: float


class Wiring:
    """`node_of` turns the engine's nodes into ours, and into `GROUND` where nothing reaches them.

    A node `is_live` if metal or a transformer joins it to a source, or to an earthed neutral that
    is in use. One that only lies beside a live conductor has a voltage too, but supplies nothing.
    `opened` has the open conductors as OpenDSS commands.
    """

    def __init__(self, script: Script, max_loading: float | None) -> None:
        self._script, self._engine, self.opened = script, script.engine, list[str]()
        names = [name.lower().rpartition(".") for name in self._engine.circuit.YNodeOrder]
        if len(names) > MAX_NODES:
            raise InputError(f"it has {len(names):,} nodes, more than the limit of {MAX_NODES:,}")
        found = self._linear_elements(max_loading)
        is_live = self._live_nodes(found, len(names))
        self.is_star_point = self._star_points(is_live)
        is_coupled = _reached(found, is_live | self.is_star_point, by_metal=False)
        self.kept = np.flatnonzero(is_coupled)
        self.node_of = np.append(np.where(is_coupled, np.cumsum(is_coupled) - 1, GROUND), GROUND)
        self.is_live: Flags = is_live[self.kept]
        self._make_elements([each for each in found if (self.node_of[each.nodes] != GROUND).any()])
        self._make_buses([names[k] for k in self.kept])

    def _live_nodes(self, found: list[_Element], count: int) -> Flags:
        fed = np.concatenate([[], *(it.nodes for it in found if it.kind == "Vsource")], axis=None)
        is_live = _reached(found, np.isin(np.arange(count), fed), by_metal=True)
        if not is_live.any():
            raise InputError("no source supplies any bus")
        is_neutral = np.isin(np.arange(count), list(self._neutrals(is_live)))
        is_earthed = _reached(found, np.zeros(count, dtype=bool), by_metal=True, from_ground=True)
        return _reached(found, is_live | (is_neutral & is_earthed), by_metal=True)

    def _neutrals(self, is_live: Flags) -> dict[int, set[int]]:
        """The nodes other than ground that devices return to, each with its live phases."""
        circuit, phases_at = self._engine.circuit, dict[int, set[int]]()
        for devices in (circuit.Loads, circuit.PVSystems, circuit.Generators):
            for _ in devices:
                *phases, last = (np.asarray(self._engine.element.NodeRef) - 1).tolist()
                if last != GROUND and (live := {k for k in phases if k != GROUND and is_live[k]}):
                    phases_at.setdefault(last, set()).update(live)
        return phases_at

    def _star_points(self, is_live: Flags) -> Flags:
        """The nodes where devices on several live phases meet, which need no conductor."""
        stars = [node for node, phases in self._neutrals(is_live).items() if len(phases) > 1]
        return np.isin(np.arange(len(is_live)), stars)

    def _linear_elements(self, max_loading: float | None) -> list[_Element]:
        found, faults = [], []
        for full_name in self._engine.circuit.AllElementNames:
            kind, _, name = full_name.partition(".")
            place = self._script.places.get(full_name.lower(), "")
            if kind not in (*_LINEAR, *_NOT_MODELLED) or not self._engine.select(full_name).Enabled:
                continue
            if kind in _NOT_MODELLED:
                faults.append(f"{full_name} ({place}): this kind of element is not modelled")
            elif np.isfinite((each := self._element(kind, name, max_loading)).admittance).all():
                found.append(each)
            else:
                faults.append(f"{full_name} ({place}): its impedance is zero, or is no number")
        if faults:
            raise InputError(faults)
        return found

    def _element(self, kind: str, name: str, max_loading: float | None) -> _Element:
        element, km, is_limit = self._engine.element, 0.0, max_loading is not None
        nodes = np.asarray(element.NodeRef, dtype=np.intp).reshape(element.NumTerminals, -1) - 1
        emf, rating = np.zeros(nodes.shape, dtype=complex), np.full(nodes.shape, np.inf)
        admittance = self._engine.admittance()
        self._note_open_conductors(f"{kind}.{name}", element, nodes.shape)
        if kind == "Vsource":
            emf[0] = self._source_voltages(name)
        elif kind == "Line":
            lines, amps = self._engine.circuit.Lines, element.NormalAmps
            lines.Name = name
            km = 0.0 if lines.IsSwitch else lines.Length * _KM[lines.Units]
            rating[:] = np.inf if amps <= 0 else round(amps, 6)
            is_limit |= amps != DEFAULT_AMPS
        elif kind == "Transformer":
            rating[:, : element.NumPhases] = self._winding_amps(name)[:, None]
        rating *= 1.0 if max_loading is None else max_loading / 100
        return _Element(kind, name, nodes, admittance, emf, rating, is_limit, km)

    def _note_open_conductors(self, full_name: str, element: Any, shape: tuple[int, ...]) -> None:
        for terminal in range(1, shape[0] + 1):
            if element.IsOpen(terminal, 0):
                opened = (k for k in range(1, shape[1] + 1) if element.IsOpen(terminal, k))
                self.opened += [f'Open "{full_name}" {terminal} {k}' for k in opened]

    def _source_voltages(self, name: str) -> Complexes:
        engine, count = self._engine, self._engine.element.NumPhases
        if abs(engine.number("frequency") - engine.circuit.Solution.Frequency) > 1e-6:
            place = self._script.places.get(f"vsource.{name}", "")
            raise InputError(
                f"Vsource.{name} ({place}) has {engine.text('frequency')} Hz, but the circuit is "
                f"solved at {engine.circuit.Solution.Frequency:g} Hz, so OpenDSS switches it off: "
                "put Set DefaultBaseFrequency before New Circuit"
            )
        volts = 1e3 * engine.number("basekv") * engine.number("pu")
        volts /= 1.0 if count == 1 else 2 * np.sin(np.pi / count)
        turn = {"n": 1, "z": 0}.get(engine.text("sequence").lower()[0], -1)
        angles = np.radians(engine.number("angle")) + turn * 2 * np.pi * np.arange(count) / count
        return np.asarray(volts * np.exp(1j * angles))

    def _winding_amps(self, name: str) -> Floats:
        """The current in each winding's phase conductors at its kVA."""
        windings, phases = self._engine.circuit.Transformers, self._engine.element.NumPhases
        windings.Name, amps = name, []
        for winding in range(1, windings.NumWindings + 1):
            windings.Wdg = winding
            amps.append(windings.kVA / windings.kV / (1.0 if phases == 1 else phases / np.sqrt(3)))
        return np.array(amps)

    def _make_buses(self, names: list[tuple[str, str, str]]) -> None:
        self.bus_of = {name: k for k, name in enumerate(dict.fromkeys(each[0] for each in names))}
        bus = np.array([self.bus_of[each[0]] for each in names], dtype=np.intp)
        self.nodes = Nodes(bus=bus, number=np.array([each[2] for each in names], dtype=np.intp))
        circuit, unplaced, base = self._engine.circuit, (np.nan, np.nan), []
        for name in self.bus_of:
            circuit.SetActiveBus(name)
            base.append(1e3 * circuit.ActiveBus.kVBase)
        x, y = np.array([self._script.coordinates.get(name, unplaced) for name in self.bus_of]).T
        section = sections(bus, self.elements, self.conductors)
        self.buses = CircuitBuses(
            name=np.array(list(self.bus_of), dtype=object),
            base=np.array(base),
            section=section,
            is_floating=~grounded(section[bus], self.elements, self.conductors, self.admittance)[
                section
            ],
            x=x,
            y=y,
        )

    def _make_elements(self, found: list[_Element]) -> None:
        kinds, names = (np.array([each[k] for each in found], dtype=object) for k in (0, 1))
        self.elements = Elements(kind=kinds, name=names, km=np.array([each.km for each in found]))
        self.element_of = {(each.kind, each.name): k for k, each in enumerate(found)}
        element = np.repeat(np.arange(len(found)), [each.nodes.size for each in found])
        node = self.node_of[np.concatenate([each.nodes for each in found], axis=None)]
        terminals = [np.arange(each.nodes.size) // each.nodes.shape[1] for each in found]
        rating = np.concatenate([each.rating for each in found], axis=None)
        rating[node == GROUND] = np.inf
        self.conductors = Conductors(
            element=element,
            terminal=np.concatenate(terminals),
            node=node,
            emf=np.concatenate([each.emf for each in found], axis=None),
            rating=rating,
            is_limit=np.array([each.is_limit for each in found])[element] & np.isfinite(rating),
        )
        blocks = [each.admittance for each in found]
        self.admittance = sparse.csr_array(sparse.block_diag(blocks, format="csr"))
        self.admittance.eliminate_zeros()


def _reached(
    found: list[_Element], is_start: Flags, by_metal: bool, from_ground: bool = False
) -> Flags:
    """The nodes that the starts reach through any admittance, or `by_metal` and transformers."""
    count, starts = len(is_start), np.flatnonzero(is_start)
    pairs = [np.column_stack([starts, np.full(len(starts), count)])]  # `count` stands for them all
    for each in found:
        is_joined = each.admittance != 0
        if by_metal and each.kind not in TRANSFORMERS and len(each.nodes) == 2:
            row, column = np.nonzero(is_joined)
            is_joined[row, column] = column == row + each.nodes.shape[1]
        pairs.append(each.nodes.reshape(-1)[np.argwhere(is_joined)])
    joined = np.vstack(pairs)
    if from_ground:
        joined[joined == GROUND] = count
    component = components(joined[(joined != GROUND).all(axis=1)], count + 1)
    return np.asarray(component[:count] == component[count])
