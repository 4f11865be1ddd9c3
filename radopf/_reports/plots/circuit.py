"""A circuit's result: its map, and each phase's voltage against the distance from the source."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from radopf._kernel.arrays import Floats, Indices
from radopf._network.circuits.circuit import GROUND, Circuit
from radopf._reports import summary
from radopf._reports.plots.layout import placed
from radopf._results.circuit import element_ends
from radopf._results.solution import Solution

_PHASE_COLOURS = ("black", "tab:red", "tab:blue", "tab:green", "tab:orange", "tab:purple")
# Buses are named in the map up to this many, and limits up to this many.
_NAMED_BUSES, _NAMED_LIMITS = 45, 6
_NO_LENGTH = 1e-9  # km, for a transformer or a switch: a graph's edge cannot have a weight of 0


class _Tree(NamedTuple):
    """Each bus's `km` from a source, its `parent` on the way there or -1, and all buses outward."""

    km: Floats
    parent: Indices
    order: Indices


def draw(result: Solution, circuit: Circuit) -> Figure:
    has_point, tree = result.objective is not None, outward_tree(circuit)
    figure = Figure(figsize=(11, 9 if has_point else 5.5), layout="constrained")
    name, unit = summary.OBJECTIVES[result.objective_kind]
    value = f", {name} {result.objective:.7g}{unit}" if has_point else ""
    figure.suptitle(f"{result.case}: {result.status}{value}", fontsize=12)
    axes = figure.subplots(1 + has_point, squeeze=False)[:, 0]
    _map(axes[0], result, circuit, tree)
    if has_point:
        _profile(axes[1], result, circuit, tree)
    return figure


def outward_tree(circuit: Circuit) -> _Tree:
    conductors, count = circuit.conductors, len(circuit.buses)
    live = np.flatnonzero(conductors.node != GROUND)
    element, bus = conductors.element[live], circuit.nodes.bus[conductors.node[live]]
    pairs, first = np.unique([element_ends(circuit)[0][element], bus], axis=1, return_index=True)
    graph = sparse.csr_array(
        (circuit.elements.km[element[first]] + _NO_LENGTH, pairs), (count, count)
    )
    sources = np.unique(bus[circuit.is_source[live]])
    km, parent, _ = dijkstra(graph, False, sources, return_predecessors=True, min_only=True)
    return _Tree(km, np.maximum(parent, -1).astype(np.intp), np.argsort(km, kind="stable"))


def _map(axes: Axes, result: Solution, circuit: Circuit, tree: _Tree) -> None:
    at = placed(axes, np.column_stack([circuit.buses.x, circuit.buses.y]), tree.parent, tree.order)
    ends, size = np.column_stack(element_ends(circuit)), float(np.clip(4000 / len(at), 4, 70))
    phases = np.bincount(circuit.nodes.bus[circuit.phases.node], minlength=len(at))[ends].min(
        axis=1
    )
    colours = np.where(result.branch.loading > 1 - 1e-5, "tab:red", "0.55")
    axes.add_collection(
        LineCollection(list(at[ends]), colors=colours, linewidths=0.5 + 0.5 * phases)
    )
    units = at[np.unique(circuit.units.bus)]
    marks: dict[str, Any] = {"facecolors": "none", "edgecolors": "tab:green", "label": "generation"}
    axes.scatter(units[:, 0], units[:, 1], s=2.5 * size + 10, marker="s", **marks)
    sources = at[tree.parent < 0]
    axes.scatter(
        sources[:, 0], sources[:, 1], s=3 * size + 60, marker="^", color="0.2", label="source"
    )
    if result.objective is not None:
        _colour_buses(axes, result, circuit, at, size)
    if len(at) <= _NAMED_BUSES and len(np.unique(at, axis=0)) == len(at):
        for name, place in zip(circuit.buses.name, at, strict=True):
            axes.annotate(
                name[:20], place, (0, -14), textcoords="offset points", ha="center", size=7
            )
    _ring_limits(axes, result, at, size)
    axes.legend(loc="best", frameon=False, markerscale=0.8, title="red lines: at or over rating")
    axes.margins(0.06)
    axes.set_axis_off()


def _colour_buses(axes: Axes, result: Solution, circuit: Circuit, at: Floats, size: float) -> None:
    """Each bus by the phase that is nearest to a limit."""
    assert result.node
    phases = circuit.phases
    limited = np.flatnonzero(np.isfinite(phases.vmax) & (phases.vmin < phases.vmax))
    low, high, node = phases.vmin[limited], phases.vmax[limited], phases.node[limited]
    place, worst = (2 * result.node.vm[node] - low - high) / (high - low), np.zeros(len(at))
    order = np.argsort(np.abs(place))
    worst[circuit.nodes.bus[node[order]]] = place[order]
    style: dict[str, Any] = {
        "cmap": "coolwarm",
        "norm": Normalize(-1, 1),
        "edgecolors": "0.3",
        "linewidths": 0.2,
    }
    dots = axes.scatter(at[:, 0], at[:, 1], s=size, c=worst, zorder=3, **style)
    bar = axes.figure.colorbar(dots, ax=axes, label="the phase nearest a limit", fraction=0.03)
    bar.set_ticks([-1, 1], labels=["Vmin", "Vmax"])


def _ring_limits(axes: Axes, result: Solution, at: Floats, size: float) -> None:
    """The voltages and ratings that bind or, without a point, that must give way."""
    limits = result.diagnosis.changes if result.diagnosis else result.binding
    shown = [each for each in limits if each.element != "gen"]
    if not shown:
        return
    places, label = (
        at[[each.buses[-1] - 1 for each in shown]],
        "missed" if result.diagnosis else "binding",
    )
    axes.scatter(
        places[:, 0],
        places[:, 1],
        s=5 * size + 30,
        facecolors="none",
        edgecolors="tab:red",
        label=f"{label} limit",
    )
    names: dict[tuple[float, float], list[str]] = {}
    for each, (x, y) in zip(shown[:_NAMED_LIMITS], places, strict=False):
        names.setdefault((x, y), []).append(each.name.removeprefix("node ")[:40])
    for place, own in names.items():
        axes.annotate(
            ", ".join(own), place, (7, 9), textcoords="offset points", color="darkred", size=8
        )


def _profile(axes: Axes, result: Solution, circuit: Circuit, tree: _Tree) -> None:
    assert result.node
    nodes, phases, vm = circuit.nodes, circuit.phases, result.node.vm
    for number in np.unique(nodes.number[phases.node]):
        own, by_bus = (
            phases.node[nodes.number[phases.node] == number],
            np.full(len(tree.km) + 1, np.nan),
        )
        bus, colour = nodes.bus[own], _PHASE_COLOURS[(number - 1) % len(_PHASE_COLOURS)]
        by_bus[bus] = vm[own]
        points = np.column_stack([np.append(tree.km, np.nan), by_bus])
        pieces = points[np.column_stack([tree.parent[bus], bus])]
        axes.add_collection(LineCollection(list(pieces), colors=colour, linewidths=0.9))
        dots: dict[str, Any] = {
            "color": colour,
            "label": f"phase {number}",
            "s": 8 if len(vm) < 500 else 1,
        }
        axes.scatter(tree.km[bus], vm[own], **dots)
    is_limited, shown = np.isfinite(phases.vmax), np.ptp(vm[phases.node]) + 0.03
    for limit in {*phases.vmin[is_limited], *phases.vmax[is_limited]}:
        if np.abs(vm[phases.node] - limit).min() < 2 * shown:  # a far one would flatten the rest
            axes.axhline(limit, color="0.4", linestyle="--", linewidth=0.8)
    axes.set(xlabel="km from the source", ylabel="voltage in p.u.")
    axes.legend(frameon=False, ncols=3)
    axes.grid(alpha=0.25)
