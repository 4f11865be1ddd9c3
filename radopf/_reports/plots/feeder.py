"""A result: the feeder with its voltages and loading, the voltage profile, and the search."""

from typing import Any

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
from radopf._network.grid import Grid
from radopf._network.limits import Limit
from radopf._network.network import Network, grid_of, origin_of
from radopf._network.topology import Topology
from radopf._reports import summary
from radopf._reports.plots.layout import placed, stated_places
from radopf._results.naming import Naming
from radopf._results.solution import Solution

# Buses are numbered in the picture up to this many, and limits named up to this many.
_NUMBERED, _NAMED = 70, 6

# Voltage limits this far from 1 p.u. are placeholders, such as those of a line's open end.
PLACEHOLDER = 0.5

Labels = dict[tuple[float, float], list[str]]  # by place in the picture


def draw(result: Solution) -> Figure:
    if result.network is None:
        raise InputError("a result loaded from JSON has no network to draw")
    figure = Figure(figsize=(12, 5 if result.objective is None else 9), layout="constrained")
    if result.objective is None:  # there are no voltages, and no search to show
        why = f"\n{result.diagnosis.note}" if result.diagnosis and result.diagnosis.note else ""
        figure.suptitle(f"{result.case}: {result.status}{why}", fontsize=12, wrap=True)
        _feeder(figure.subplots(), result, result.network)
        return figure
    last = "search" if result.nodes > 1 else "profile"
    axes = figure.subplot_mosaic([["feeder", "feeder"], ["profile", last]], height_ratios=[3, 2])
    name, unit = summary.OBJECTIVES[result.objective_kind]
    value = f", {name} {result.objective:.7g}{unit}"
    figure.suptitle(f"{result.case}: {result.status}{value}", fontsize=12)
    _feeder(axes["feeder"], result, result.network)
    _profile(axes["profile"], result, result.network)
    if "search" in axes:
        _search(axes["search"], result, name + unit.replace(" ", " in "))
    return figure


def _feeder(axes: Axes, result: Solution, network: Network) -> None:
    topology, stated = grid_of(network).topology, stated_places(network)
    at = placed(axes, stated[topology.buses], topology.parent, topology.order)
    size = float(np.clip(6000 / len(at), 7, 190 if len(at) <= _NUMBERED else 40))
    _branches(axes, result, topology, at, axes.get_aspect() == 1)
    if result.objective is None:
        axes.scatter(at[:, 0], at[:, 1], s=size, color="0.8", zorder=3)
    else:
        dots = axes.scatter(
            at[:, 0],
            at[:, 1],
            s=size,
            c=_place_in_band(grid_of(network), result.bus.vm[topology.buses]),
            cmap="coolwarm",
            norm=Normalize(-1, 1),
            edgecolors="0.3",
            linewidths=0.3,
            zorder=3,
        )
        bar = axes.figure.colorbar(dots, ax=axes, label="voltage", pad=0.01, fraction=0.03)
        bar.set_ticks([-1, 0, 1], labels=["Vmin", "nominal", "Vmax"])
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
    _settings(axes, result, network, at, size)
    _switches(axes, result, network, at)
    changes = result.diagnosis.changes if result.diagnosis else ()
    marked = _ring(axes, network, at, changes or result.binding, bool(changes), size)
    _label(axes, _notable_buses(result, network, at), marked, size)
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        frameon=False,
        markerscale=(60 / (2 * size + 20)) ** 0.5,
    )
    axes.margins(0.04, 0.1)
    axes.set_axis_off()


def _place_in_band(grid: Grid, vm: Floats) -> Floats:
    """-1 at a bus's Vmin, 0 at 1 p.u. and 1 at its Vmax. One without a band takes the usual one."""
    low, high = np.maximum(grid.vmin, 1 - PLACEHOLDER), np.minimum(grid.vmax, 1 + PLACEHOLDER)
    if (free := (low < high) & (high - low < 2 * PLACEHOLDER)).any():
        low, high = (np.where(free, each, np.median(each[free])) for each in (low, high))
    nominal = np.where((low < 1) & (high > 1), 1.0, (low + high) / 2)
    room = np.where(vm > nominal, high - nominal, nominal - low)
    return np.asarray((vm - nominal) / np.where(room > 0, room, np.inf))


def _branches(axes: Axes, result: Solution, topology: Topology, at: Floats, on_map: bool) -> None:
    """Width shows the flow. Colour shows the loading, or the flow again where nothing is rated."""
    ends = np.stack([at[topology.f], at[topology.t]], axis=1)
    ends = np.where((ends[:, 0, 0] > ends[:, 1, 0])[:, None, None], ends[:, ::-1], ends)
    corner = np.column_stack(
        [ends[:, 0, 0] + 0.25 * (ends[:, 1, 0] - ends[:, 0, 0]), ends[:, 1, 1]]
    )
    is_straight = np.isin(topology.line, topology.chords) | on_map
    corner[is_straight] = ends[is_straight, 1]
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


def _place(network: Network, at: Floats, buses: tuple[int, ...]) -> tuple[float, float]:
    """Where an element on these buses is drawn."""
    return _middle(at[grid_of(network).topology.bus_number[network.bus_rows(buses)]])


def _middle(ends: Floats) -> tuple[float, float]:
    """In our own layout, whose places are whole numbers, a branch is level with its far end."""
    is_on_map = (ends % 1).any()
    return ends[:, 0].mean(), ends[:, 1].mean() if is_on_map else ends[ends[:, 0].argmax(), 1]


def _settings(axes: Axes, result: Solution, network: Network, at: Floats, size: float) -> None:
    """A mark for each tap changer and shunt bank, with its setting if there are few."""
    for field, marker, label in (("ratio", "D", "tap changer"), ("step", "v", "switched shunt")):
        if not (own := [each for each in result.settings if each.field == field]):
            continue
        places = [_place(network, at, each.buses) for each in own]
        area = 0.3 * size + 12 if field == "ratio" else 3.5 * size + 30
        face = "darkorange" if field == "ratio" else "none"
        xs, ys = np.transpose(places)
        axes.scatter(
            xs, ys, area, face, marker=marker, edgecolors="darkorange", label=label, zorder=4
        )
        for setting, place in zip(own, places, strict=True) if len(own) <= _NAMED else ():
            _, name, _, value = Naming(network).moves(setting)[0]
            drop = -12 - size**0.5
            text = axes.annotate(
                f"{name} {value:.4g}", place, (0, drop), textcoords="offset points"
            )
            text.set(color="chocolate", fontsize=7, ha="center", va="top", zorder=6)
            text.set(path_effects=[withStroke(linewidth=2, foreground="white")])


def _switches(axes: Axes, result: Solution, network: Network, at: Floats) -> None:
    """A dashed arc for each branch that a reconfiguration opens, and a mark on those it closes."""
    link, number = origin_of(network).pandapower, grid_of(network).topology.bus_number
    for move in (each for each in result.settings if each.field == "closed"):
        rows = [link.bus_rows[bus] for bus in move.buses] if link else network.bus_rows(move.buses)
        if (number[rows] < 0).any():
            continue
        ends, label = at[number[rows]], "closed" if move.after else "opened"
        label = "" if label in axes.get_legend_handles_labels()[1] else label
        if move.after:
            axes.scatter(*_middle(ends), 70, "black", marker="P", label=label, zorder=4)
        else:  # a straight line might pass through other buses, and seem to join them
            dashed: dict[str, Any] = {"color": "crimson", "linestyle": "--", "linewidth": 1}
            arc = {"arrowstyle": "-", "connectionstyle": "arc3,rad=0.15", **dashed}
            axes.annotate("", tuple(ends[0]), tuple(ends[-1]), arrowprops=arc, zorder=2)
            axes.plot([], [], label=label, **dashed)


def _ring(
    axes: Axes,
    network: Network,
    at: Floats,
    limits: tuple[Limit, ...],
    must_move: bool,
    size: float,
) -> Labels:
    """Generator limits are left out where there are many: PV plants nearly all sit on one."""
    on_network, names = tuple(limit for limit in limits if limit.element != "gen"), Naming(network)
    labels: Labels = {}
    for limit in on_network if on_network and len(limits) > 3 * _NAMED else limits:
        x, y = _place(network, at, limit.buses)
        where, field, *_ = names.limit(limit)
        is_numbered = limit.element != "branch" and len(at) <= _NUMBERED
        labels.setdefault((x, y), [] if is_numbered else [where.split(" '")[0]]).append(field)
    if labels:
        label = "limit to change" if must_move else "binding limit"
        xs, ys = np.transpose(list(labels))
        axes.scatter(xs, ys, 3.4 * size + 40, "none", edgecolors="red", label=label, zorder=4)
    return labels


def _notable_buses(result: Solution, network: Network, at: Floats) -> Labels:
    """Those with the lowest and the highest voltage."""
    if result.objective is None:
        return {}
    number, bus = grid_of(network).topology.bus_number, result.bus
    return {
        (at[number[row], 0], at[number[row], 1]): [
            f"{end}: bus {bus.id[row]}, {bus.vm[row]:.3f} p.u."
        ]
        for end, row in zip(("lowest", "highest"), summary.extreme_buses(result), strict=True)
    }


def _label(axes: Axes, below: Labels, above: Labels, size: float) -> None:
    """Of labels that would cover each other, the first is kept."""
    gap, reach = 4 + (3.4 * size + 40) ** 0.5 / 2, np.ptp(axes.dataLim.get_points(), axis=0) + 1
    for labels, colour, side in ((below, "black", -1), (above, "red", 1)):
        shown: list[tuple[float, float]] = []
        for place, words in labels.items():
            clear = len(words[0]) < 6 or all(
                (np.abs(np.subtract(place, other)) > [0.16, 0.1] * reach).any() for other in shown
            )
            if clear and len(shown) < _NAMED:
                shown.append(place)
                text = axes.annotate(
                    ", ".join(dict.fromkeys(words)),
                    place,
                    (0, side * gap),
                    textcoords="offset points",
                )
                align = "left" if place[0] == 0 and len(words[0]) >= 6 else "center"  # at the edge
                text.set(color=colour, fontsize=7, ha=align, va="top" if side < 0 else "bottom")
                text.set(path_effects=[withStroke(linewidth=2, foreground="white")], zorder=6)


def _profile(axes: Axes, result: Solution, network: Network) -> None:
    grid, topology = grid_of(network), grid_of(network).topology
    axes.set(title="Voltage profile", xlabel="branches from the source", ylabel="voltage in p.u.")
    for limit, label in ((grid.vmin, "limits"), (grid.vmax, "")):
        is_real = np.abs(limit - 1) < PLACEHOLDER
        steps = np.unique(np.column_stack([topology.depth, limit])[is_real], axis=0)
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
        name = "this topology's SOCP" if result.before else "plain SOCP"
        axes.axhline(result.relaxation.bound, color="0.5", linestyle="--", label=name)
    axes.set_xlim(-0.5, max(result.nodes, 1) + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=3, frameon=False)
