"""Which nodes are phases, and what each one's voltage limits are measured against."""

import numpy as np

from radopf._formats.opendss.wiring import Wiring
from radopf._kernel.arrays import Floats
from radopf._network.circuits.circuit import GROUND, Phases

# A node is a neutral if its voltage is below this share of the highest in its section.
_NEUTRAL = 0.35
# A voltage base is doubted if a bus stands this many times above or below it.
_DOUBTFUL = 1.45


def find_phases(wiring: Wiring, volts: Floats, vmin: float, vmax: float) -> Phases:
    """`volts` are the nodes' voltages to ground in an ordinary state."""
    nodes, conductors = wiring.nodes, wiring.conductors
    section = wiring.buses.section[nodes.bus]
    highest = np.zeros(section.max() + 1)
    np.maximum.at(highest, section, volts * wiring.is_live)
    is_low = volts < _NEUTRAL * highest[section]
    is_floating = wiring.buses.is_floating[nodes.bus]
    is_neutral = wiring.is_live & is_low
    at_source = conductors.node[(conductors.emf != 0) & (conductors.node != GROUND)]
    found: list[tuple[int, int, float]] = []
    order = np.lexsort((nodes.number, nodes.bus))
    for own in np.split(order, np.flatnonzero(np.diff(nodes.bus[order])) + 1):
        phases, neutrals = own[wiring.is_live[own] & ~is_low[own]].tolist(), own[is_neutral[own]]
        if len(neutrals):  # a neutral is numbered after the phases, and an earth wire after that
            after = neutrals[nodes.number[neutrals] > 3]
            found += [(node, (after if len(after) else neutrals)[0], 1.0) for node in phases]
        elif not is_floating[own[0]]:
            found += [(node, GROUND, 1.0) for node in phases]
        elif len(phases) > 1:
            pairs = list(zip(phases, phases[1:] + phases[:1], strict=True))
            found += [(*pair, np.sqrt(3)) for pair in pairs[: 1 if len(pairs) == 2 else None]]
    node, against, times = np.array(found).reshape(-1, 3).T
    bus = nodes.bus[node.astype(np.intp)]
    is_limited = ~np.isin(bus, nodes.bus[at_source])
    return Phases(
        node=node.astype(np.intp),
        against=against.astype(np.intp),
        base=wiring.buses.base[bus] * times,
        vmin=np.where(is_limited, vmin, 0.0),
        vmax=np.where(is_limited, vmax, np.inf),
    )


def doubt_bases(wiring: Wiring, phases: Phases, per_unit: Floats) -> list[str]:
    """A warning if these voltages of the phases show that a bus has the wrong base."""
    odd = np.flatnonzero((per_unit > _DOUBTFUL) | (per_unit < 1 / _DOUBTFUL))
    if not len(odd):
        return []
    buses = wiring.nodes.bus[phases.node[odd]]
    name, base = wiring.buses.name[buses[0]], wiring.buses.base[buses[0]] * np.sqrt(3) / 1e3
    return [
        f"bus {name} stands at {per_unit[odd[0]]:.3g} p.u. of its base of {base:.4g} kV "
        f"({len(set(buses))} such buses): check Set VoltageBases, and the source's and windings' kV"
    ]
