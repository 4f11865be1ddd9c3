"""A result: the feeder with its voltages and loading, the voltage profile, and the search."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import AbstractPathEffect, withStroke
from matplotlib.ticker import MaxNLocator

from radopf._errors import InputError
from radopf._kernel.arrays import Floats
from radopf._network.limits import Limit
from radopf._network.network import Network, grid_of
from radopf._network.topology import Topology
from radopf._reports import summary
from radopf._results.solution import Solution

# Buses are numbered in the picture up to this many, and limits named up to this many.
_NUMBERED, _NAMED = 70, 8


def draw(result: Solution) -> Figure:
    if result.network is None:
        raise InputError("a result loaded from JSON has no network to draw")
    figure = Figure(figsize=(12, 5 if result.objective is None else 9), layout="constrained")
    if result.objective is None:  # there are no voltages, and no search to show
        figure.suptitle(f"{result.case}: {result.status}", fontsize=12)
        _feeder(figure.subplots(), result, result.network)
        return figure
    axes = figure.subplot_mosaic(
        [["feeder", "feeder"], ["profile", "search"]], height_ratios=[3, 2]
    )
    name, unit = summary.OBJECTIVES[result.objective_kind]
    value = f", {name} {result.objective:.7g}{unit}"
    figure.suptitle(f"{result.case}: {result.status}{value}", fontsize=12)
    _feeder(axes["feeder"], result, result.network)
    _profile(axes["profile"], result, result.network)
    _search(axes["search"], result, name + unit.replace(" ", " in "))
    return figure


def _layout(topology: Topology) -> Floats:
    """Depth across, and a row for each leaf. A bus shares the row of its largest subtree."""
    count = len(topology.parent)
    leaves = topology.of_subtree(np.where(np.isin(np.arange(count), topology.parent), 0.0, 1.0))
    row = np.zeros(count)
    free = np.zeros(count + 1)  # by parent: its next free row; roots come last
    for bus in np.lexsort((-leaves, topology.depth)):
        parent = topology.parent[bus]
        row[bus] = free[bus] = free[parent]
        free[parent] += leaves[bus]
    return np.column_stack([topology.depth, -row])


def _feeder(axes: Axes, result: Solution, network: Network) -> None:
    topology, at = grid_of(network).topology, _layout(grid_of(network).topology)
    size = float(np.clip(6000 / len(at), 7, 190 if len(at) <= _NUMBERED else 40))
    _branches(axes, result, topology, at)
    vm = result.bus.vm[topology.buses]
    if result.objective is None:
        axes.scatter(at[:, 0], at[:, 1], s=size, color="0.8", zorder=3)
    else:
        dots = axes.scatter(
            at[:, 0],
            at[:, 1],
            s=size,
            c=vm,
            cmap="coolwarm",
            edgecolors="0.3",
            linewidths=0.3,
            zorder=3,
        )
        axes.figure.colorbar(dots, ax=axes, label="voltage in p.u.", pad=0.01, fraction=0.03)
    gens = at[np.unique(topology.gen_bus)]
    axes.scatter(
        gens[:, 0],
        gens[:, 1],
        s=1.8 * size + 12,
        marker="s",
        facecolors="none",
        edgecolors="green",
        label="generator",
        zorder=4,
    )
    if len(at) <= _NUMBERED:
        halo: list[AbstractPathEffect] = [withStroke(linewidth=1.5, foreground="white")]
        for (x, y), bus in zip(at, grid_of(network).ids, strict=True):
            axes.text(
                x, y, str(bus), ha="center", va="center", fontsize=7, zorder=5, path_effects=halo
            )
    changes = result.diagnosis.changes if result.diagnosis else ()
    _mark(
        axes,
        network,
        at,
        changes or result.binding,
        "limit to change" if changes else "binding limit",
        size,
    )
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=2,
        frameon=False,
        markerscale=(60 / (2 * size + 20)) ** 0.5,
    )
    axes.margins(0.04, 0.1)
    axes.set_axis_off()


def _branches(axes: Axes, result: Solution, topology: Topology, at: Floats) -> None:
    """Width shows the flow. Colour shows the loading, or the flow again where nothing is rated."""
    ends = np.stack([at[topology.f], at[topology.t]], axis=1)
    ends = np.where((ends[:, 0, 0] > ends[:, 1, 0])[:, None, None], ends[:, ::-1], ends)
    corner = np.column_stack(
        [ends[:, 0, 0] + 0.25 * (ends[:, 1, 0] - ends[:, 0, 0]), ends[:, 1, 1]]
    )
    corner[np.isin(topology.line, topology.chords)] = ends[
        np.isin(topology.line, topology.chords), 1
    ]
    paths = np.stack([ends[:, 0], corner, ends[:, 1]], axis=1)
    flow = np.nan_to_num(np.hypot(result.branch.pf, result.branch.qf)[topology.branches])
    loading = 100 * result.branch.loading[topology.branches]
    widths = 0.7 + 3 * np.sqrt(flow / (flow.max(initial=0.0) or 1.0))
    lines = LineCollection(
        list(paths), linewidths=widths, cmap=colormaps["viridis_r"].with_extremes(bad="0.6")
    )
    axes.add_collection(lines)
    if result.objective is None or not len(flow):
        lines.set_color("0.6")
        return
    rated = np.isfinite(loading).any()
    lines.set_array(loading if rated else flow)
    lines.set_norm(Normalize(0, 100 if rated else None))
    axes.figure.colorbar(
        lines, ax=axes, label="loading in %" if rated else "flow in MVA", pad=0.01, fraction=0.03
    )


def _mark(
    axes: Axes, network: Network, at: Floats, limits: tuple[Limit, ...], label: str, size: float
) -> None:
    """Generator limits are left out where there are many: PV plants nearly all sit on one."""
    on_network = tuple(limit for limit in limits if limit.element != "gen")
    names: dict[tuple[float, float], list[str]] = {}
    for limit in on_network if on_network and len(limits) > 3 * _NAMED else limits:
        x, y = at[grid_of(network).topology.bus_number[network.bus_rows(limit.buses)]].mean(axis=0)
        names.setdefault((x, y), []).append(summary.field_name(limit))
    if names:
        axes.scatter(
            [x for x, _ in names],
            [y for _, y in names],
            s=3.4 * size + 40,
            facecolors="none",
            edgecolors="red",
            label=label,
            zorder=4,
        )
    for place, fields in list(names.items())[: _NAMED if len(at) > _NUMBERED else None]:
        offset = 0, 4 + (3.4 * size + 40) ** 0.5 / 2
        axes.annotate(
            ", ".join(dict.fromkeys(fields)),
            place,
            offset,
            textcoords="offset points",
            color="red",
            ha="center",
            fontsize=7,
        )


def _profile(axes: Axes, result: Solution, network: Network) -> None:
    grid, topology = grid_of(network), grid_of(network).topology
    axes.set(title="Voltage profile", xlabel="branches from the source", ylabel="voltage in p.u.")
    for limit, label in ((grid.vmin, "limits"), (grid.vmax, "")):
        steps = np.unique(np.column_stack([topology.depth, limit])[np.isfinite(limit)], axis=0)
        axes.hlines(
            steps[:, 1],
            steps[:, 0] - 0.5,
            steps[:, 0] + 0.5,
            color="red",
            linewidth=0.8,
            label=label,
        )
    points = np.column_stack([topology.depth, result.bus.vm[topology.buses]])
    segments = np.stack([points[topology.f], points[topology.t]], axis=1)
    axes.add_collection(LineCollection(list(segments), linewidths=0.7))
    axes.scatter(
        points[:, 0], points[:, 1], s=float(np.clip(1500 / len(points), 2, 20)), label="buses"
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, frameon=False)


def _search(axes: Axes, result: Solution, label: str) -> None:
    axes.set(title="Convergence", xlabel="nodes", ylabel=label)
    last = result.nodes, result.lower_bound, result.objective
    nodes, bound, best = np.array([*result.history, last], dtype=float).T
    axes.step(nodes, best, "o-", where="post", markersize=3, label="best verified point")
    axes.step(nodes, bound, "o-", where="post", markersize=3, label="proven bound")
    if result.relaxation.bound is not None:
        axes.axhline(result.relaxation.bound, color="0.5", linestyle="--", label="plain SOCP")
    axes.set_xlim(-0.5, max(result.nodes, 1) + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend()
