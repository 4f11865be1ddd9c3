"""Feasible regions, and lines' boxes, products and cuts: the paper's Figures 1 to 4."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Annulus, Rectangle

from radopf._errors import InputError
from radopf._studies.regions import LineCut, Region

_BLUE = "#a9cdee"


def draw(panels: Sequence[object]) -> Figure:
    if not panels or not all(isinstance(panel, Region | LineCut) for panel in panels):
        raise InputError("only a Solution, a Sweep, a Batch, or Regions and LineCuts can be drawn")
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(
        figsize=(max(4.4 * columns, 6), 4 * rows + 0.8 + (columns == 1)), layout="constrained"
    )
    legend: dict[str, Any] = {}
    for k, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, k + 1)
        if isinstance(panel, Region):
            _region(axes, panel)
        elif isinstance(panel, LineCut):
            _line(axes, panel)
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=5)
        legend |= {
            label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
    below: Any = "outside lower center"  # missing from some of matplotlib's stubs
    figure.legend(legend.values(), legend.keys(), loc=below, ncols=3, frameon=False)
    return figure


def _region(axes: Axes, region: Region) -> None:
    if len(region.socp):
        axes.fill(*region.socp.T, facecolor=_BLUE, edgecolor="tab:blue", label="SOCP")
    axes.plot(
        *region.unlimited.T, ".", color="0.6", markersize=2, label="AC without generator limits"
    )
    axes.plot(*region.opf.T, ".", color="black", markersize=3, label="OPF")
    for point, marker, colour, label in (
        (region.socp_optimum, "s", "tab:blue", "SOCP optimum"),
        (region.opf_optimum, "o", "tab:orange", "OPF optimum"),
    ):
        if point is not None:
            axes.plot(
                *point, marker, color=colour, markersize=9 if marker == "s" else 7, label=label
            )
    for limits, line in zip(region.limits, (axes.axvline, axes.axhline), strict=True):
        for limit in limits[np.isfinite(limits)]:
            line(limit, color="firebrick", linewidth=0.7, linestyle="--", label="limits")
    axes.set(xlim=region.view[0], ylim=region.view[1])
    empty = ""
    if not len(region.socp):
        empty = " (SOCP infeasible)"
    elif region.opf_optimum is None:
        empty = " (no AC point)"
    axes.set(
        title=region.case + empty,
        xlabel=f"{region.labels[0]} in p.u.",
        ylabel=f"{region.labels[1]} in p.u.",
    )


def _line(axes: Axes, line: LineCut) -> None:
    (c_lo, c_hi, s_lo, s_hi), (inner, outer) = line.box, line.radii
    axes.add_patch(
        Annulus((0, 0), outer, outer - inner, facecolor=_BLUE, edgecolor="tab:blue", label="ring")
    )
    axes.add_patch(
        Rectangle((c_lo, s_lo), c_hi - c_lo, s_hi - s_lo, fill=False, linewidth=1.3, label="box")
    )
    if line.cut:
        a, b, d = line.cut
        axes.axline((a * d, b * d), (a * d - b, b * d + a), color="red", label="cut")
    margin_c, margin_s = 0.15 * (c_hi - c_lo) + 0.01, 0.25 * (s_hi - s_lo) + 0.005
    axes.set(
        xlim=(c_lo - margin_c, c_hi + margin_c),
        ylim=(s_lo - margin_s, s_hi + margin_s),
        xlabel="c",
        ylabel="s",
    )
    case = f"case {line.cut_case}" if line.cut_case else "no cut"
    axes.set_title(f"{line.case}, line {line.buses[0]}-{line.buses[1]}: {case}")
