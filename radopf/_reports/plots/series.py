"""Sweeps and batches."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radopf._kernel.arrays import Floats
from radopf._reports.summary import OBJECTIVES
from radopf._studies.batch.table import Batch
from radopf._studies.sweep import Sweep

_COLOURS = {
    "exact": "#d5ecd4",
    "inexact": "#fde0b2",
    "hides_infeasibility": "#f6c4c4",
    "infeasible": "#d9d9d9",
    "undetermined": "#e3d9f2",
}


def draw_sweep(sweep: Sweep) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes, points = figure.subplots(), sorted(sweep.points, key=lambda point: point.scale)
    scale, opf, socp = np.array([(p.scale, p.objective, p.socp) for p in points], dtype=float).T
    edges = [scale[0], *((each.low + each.high) / 2 for each in sweep.transitions), scale[-1]]
    outcomes = [points[0].outcome, *(each.after for each in sweep.transitions)]
    for k, outcome in enumerate(outcomes):
        label = None if outcome in outcomes[:k] else outcome.replace("_", " ")
        axes.axvspan(edges[k], edges[k + 1], color=_COLOURS[outcome], linewidth=0, label=label)
    axes.plot(scale, socp, ".--", label="SOCP")
    axes.plot(scale, opf, "o-", color="black", markersize=3, label="OPF")
    name, unit = OBJECTIVES[sweep.objective_kind]
    load = {"p": "real", "q": "reactive", "both": "real and reactive"}[sweep.load]
    axes.set(title=sweep.case, xlabel=f"scale of the {load} load", ylabel=f"{name} in{unit}")
    axes.legend()
    return figure


def draw_batch(batch: Batch) -> Figure:
    figure = Figure(figsize=(12, 9), layout="constrained")
    cost, voltage, output, losses = figure.subplots(4, sharex=True)
    row, width = np.arange(1, len(batch) + 1), _width(len(batch))
    _series(cost, batch.objective, label="optimum")
    inexact = batch.relaxation_outcome == "inexact"
    if inexact.any():
        cost.plot(
            row[inexact],
            batch.relaxation_bound[inexact],
            ".",
            markersize=2 + 2 * width,
            label="SOCP, where inexact",
        )
    for marked, colour, label in (
        (batch.status == "infeasible", "red", "infeasible"),
        (~np.isin(batch.status, ["optimal", "infeasible"]), "purple", "not proven"),
    ):
        if marked.any():
            cost.vlines(
                row[marked], 0, 0.05, colour, transform=cost.get_xaxis_transform(), label=label
            )
    _series(voltage, batch.vm_max, color="firebrick", label="highest")
    _series(voltage, batch.vm_min, label="lowest")
    _series(output, batch.pg[:, :1].sum(axis=1) + 0 * batch.objective, label="generator 1")
    if batch.pg.shape[1] > 1:
        others = np.where(np.isnan(batch.objective), np.nan, np.nansum(batch.pg[:, 1:], axis=1))
        _series(output, others, color="green", label="all others")
    _series(losses, batch.losses)
    for axes, label in (
        (cost, "objective"),
        (voltage, "voltage in p.u."),
        (output, "generation in MW"),
    ):
        axes.set_ylabel(label)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    ticks = np.unique(np.linspace(0, len(batch) - 1, 7).astype(int))
    losses.set_xticks(row[ticks], [batch.label[k][-24:] or str(k + 1) for k in ticks])
    losses.set_ylabel("losses in MW")
    return figure


def _series(axes: Axes, values: Floats, **style: Any) -> None:
    """A line through the rows, with a dot for each that has no solved neighbour to be joined to."""
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    style |= {"marker": "o", "markersize": 3, "markevery": alone.tolist()} if alone.any() else {}
    axes.plot(1 + np.arange(len(values)), values, linewidth=_width(len(values)), **style)


def _width(rows: int) -> float:
    return 1.2 if rows < 1000 else 0.3
