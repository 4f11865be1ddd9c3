"""Maps of a whole network: coloured by capacity, by what each fault costs, or after one fault."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from radopf._errors import InputError
from radopf._kernel import graph
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._network.circuits.circuit import Circuit
from radopf._network.network import Network
from radopf._reports.plots.circuit import outward_tree
from radopf._reports.plots.layout import placed, stated_places
from radopf._results.circuit import element_ends
from radopf._results.naming import listed_buses
from radopf._results.solution import Outline, Solution
from radopf._results.surveys import FaultSurvey, HostingSurvey, Survey, closed_before, subject_of

# Buses are named in a map up to this many.
_NAMED = 70
# Capacities get a logarithmic scale if the largest is this many times the smallest.
_WIDE_RANGE = 8


class _Map(NamedTuple):
    """Each bus row is `at` a place, and each branch row follows a path of three places."""

    figure: Figure
    axes: Axes
    at: Floats
    paths: Floats

    @property
    def dot(self) -> float:
        return float(np.clip(5000 / len(self.at), 6, 110))

    def lines(self, which: Flags | Indices, label: str = "", **style: Any) -> LineCollection:
        lines = LineCollection(
            list(self.paths[which]), label=label if len(self.paths[which]) else "", **style
        )
        self.axes.add_collection(lines)
        return lines

    def dots(self, which: Flags | Indices, label: str = "", **style: Any) -> Any:
        x, y = self.at[which].T
        usual: dict[str, Any] = {"s": self.dot, "edgecolors": "0.3", "linewidths": 0.3, "zorder": 3}
        return self.axes.scatter(x, y, label=label if len(x) else "", **usual | style)


def _blank(title: str, subject: Network | Circuit, conducts: Flags | None = None) -> _Map:
    """The sources and the buses' names. The layout follows the branches that conduct."""
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    figure.suptitle(title, fontsize=12)
    axes = figure.subplots()
    if isinstance(subject, Network):
        ends = np.array(
            [subject.bus_rows(it) for it in (subject.branch.from_bus, subject.branch.to_bus)]
        )
        f, t = np.ascontiguousarray(
            ends[:, subject.branch.in_service if conducts is None else conducts]
        )
        sources, stated = subject.bus.reference, stated_places(subject)
        order, parent, *_ = graph.spanning_forest(f, t, np.argsort(~sources, kind="stable"))
        names = {bus.row: str(bus.id) for bus in reversed(listed_buses(subject))}
    else:
        _, parent, order = outward_tree(subject)
        ends, names = np.array(element_ends(subject)), dict(enumerate(subject.buses.name))
        sources, stated = parent < 0, np.column_stack([subject.buses.x, subject.buses.y])
    at = placed(axes, stated, parent, order)
    found = _Map(figure, axes, at, _paths(at, ends, parent, axes.get_aspect() == 1))
    found.dots(sources, "source", s=1.5 * found.dot + 40, marker="s", color="0.15")
    for row, name in names.items() if len(names) <= _NAMED else ():
        axes.annotate(name[:20], at[row], (0, -15), textcoords="offset points", ha="center", size=7)
    axes.margins(0.04, 0.1)
    axes.set_axis_off()
    return found


def _paths(at: Floats, ends: Indices, parent: Indices, on_map: bool) -> Floats:
    """In a tree's layout, a branch turns to its far bus's row. A tie bends clear of other buses."""
    near, far = np.where(parent[ends[0]] == ends[1], ends[::-1], ends)
    start, end = at[near], at[far]
    middle = (start + end) / 2
    if not on_map:
        corner = np.column_stack([0.75 * start[:, 0] + 0.25 * end[:, 0], end[:, 1]])
        middle = np.where((parent[far] == near)[:, None], corner, middle + np.array([0.0, 0.3]))
    return np.stack([start, middle, end], axis=1)


def _subject(survey: Survey) -> Network | Circuit:
    if (subject := subject_of(survey)) is None:
        raise InputError("a result loaded from JSON has no network to draw")
    return subject


def _finished(drawn: _Map) -> Figure:
    scale = min((60 / drawn.dot) ** 0.5, 1.5)
    drawn.figure.legend(loc="outside lower center", ncols=7, frameon=False, markerscale=scale)
    return drawn.figure


def draw_hosting(survey: HostingSurvey) -> Figure:
    subject = _subject(survey)
    title = f"{survey.case}: room for new {survey.kind} at each bus"
    drawn = _blank(f"{survey.case}: outside its limits" if survey.violations else title, subject)
    is_network = isinstance(subject, Network)
    drawn.lines(
        subject.branch.in_service if isinstance(subject, Network) else np.arange(len(drawn.paths)),
        colors="0.6",
    )
    row_of = {it.id: it.row for it in listed_buses(subject)} if isinstance(subject, Network) else {}
    known = [it for it in survey.buses if it.capacity is not None and not survey.violations]
    rows = np.array([row_of[it.id] if is_network else it.id - 1 for it in known], dtype=np.intp)
    mw = np.array([it.capacity for it in known], dtype=float)
    drawn.dots(rows[mw >= survey.max_mw], f"over {survey.max_mw:g} MW", color="white")
    if (limited := mw < survey.max_mw).any():
        _coloured(drawn, rows[limited], mw[limited])
    limits = survey.violations or [it.limit for it in known if it.limit]
    ids = np.array(sorted({each.buses[-1] for each in limits}), dtype=np.intp)
    ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "red", "linewidths": 1}
    label = "broken limit" if survey.violations else "a limit that sets a capacity"
    if survey.violations or len(known) == 1:
        drawn.dots(
            subject.bus_rows(ids) if isinstance(subject, Network) else ids - 1,
            label,
            s=3 * drawn.dot + 30,
            **ring,
        )
    return _finished(drawn)


def _coloured(drawn: _Map, rows: Indices, mw: Floats) -> None:
    is_wide = 0 < _WIDE_RANGE * mw.min() < mw.max()
    dots = drawn.dots(rows, c=mw, cmap="viridis", norm=LogNorm() if is_wide else Normalize(0))
    bar = drawn.figure.colorbar(dots, ax=drawn.axes, label="capacity in MW", fraction=0.03)
    if is_wide:
        bar.ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        bar.ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))


def draw_faults(survey: FaultSurvey) -> Figure:
    subject, conducts = _subject(survey), closed_before(survey)
    drawn = _blank(
        f"{survey.case}: load left unserved by a fault on each branch", subject, conducts
    )
    rows = np.array([each.branch - 1 for each in survey.faults], dtype=np.intp)
    mw = np.array([each.unserved for each in survey.faults], dtype=float)
    drawn.lines(conducts, colors="0.6", linewidths=0.8)
    drawn.lines(~conducts, "open", colors="0.6", linestyles="--", linewidths=0.8)
    drawn.lines(rows[mw == 0], "all restored", colors="tab:green", linewidths=1.5)
    drawn.lines(rows[np.isnan(mw)], "no plan", colors="black", linewidths=3.5)
    if (costly := mw > 0).any():
        norm = Normalize(-0.5 * mw[costly].max(), mw[costly].max())  # so that the least shows too
        lines = drawn.lines(rows[costly], array=mw[costly], cmap="YlOrRd", norm=norm, linewidths=4)
        bar = drawn.figure.colorbar(lines, ax=drawn.axes, label="MW unserved", fraction=0.03)
        bar.ax.set_ylim(0, mw[costly].max())
    drawn.dots(np.arange(len(drawn.at)), s=drawn.dot / 4, color="0.3")
    return _finished(drawn)


def draw_restoration(result: Solution, outline: Outline) -> Figure:
    network, was_closed, is_closed, is_faulted, is_live = outline
    value = "" if result.unserved is None else f", {result.unserved:.4g} MW unserved"
    drawn = _blank(f"{result.case}: {result.status}{value}", network, was_closed)
    carries = is_closed & is_live[network.bus_rows(network.branch.from_bus)] & ~is_faulted
    drawn.lines(was_closed & is_closed & ~carries, colors="0.75")
    drawn.lines(was_closed & carries, colors="tab:blue")
    drawn.lines(
        ~was_closed & ~is_closed, "stays open", colors="0.7", linestyles=":", linewidths=0.8
    )
    drawn.lines(was_closed & ~is_closed, "opened", colors="crimson", linestyles="--")
    drawn.lines(~was_closed & is_closed, "closed", colors="tab:green", linewidths=3)
    drawn.dots(is_live & ~network.bus.reference, "supplied", color="tab:blue")
    drawn.dots(~is_live, "dark", color="0.85")
    if is_faulted.any():
        x, y = drawn.paths[is_faulted, 1:].mean(axis=1).T
        drawn.axes.scatter(x, y, 160, "red", marker="X", label="fault", zorder=4)
    return _finished(drawn)
