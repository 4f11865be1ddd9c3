"""A schedule over time: power, stored energy, price, the range of voltages, and taps and shunts."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radopf._formats.csv.schedule_rows import voltage_range
from radopf._kernel.arrays import Floats
from radopf._reports.plots.feeder import PLACEHOLDER
from radopf._reports.schedule import causes, setting_series, unit_of
from radopf._reports.summary import OBJECTIVES
from radopf._results.naming import Naming
from radopf._results.schedule import HorizonSolution

# With more units than this, only their sum is drawn.
_UNITS = 6


def draw(schedule: HorizonSolution) -> Figure:
    figure = Figure(figsize=(11, 9 if schedule.steps else 2), layout="constrained")
    title, name = f"{schedule.case}: {schedule.status}", OBJECTIVES[schedule.objective_kind][0]
    if not schedule.steps:
        lines = [title, *(f"{name}: {text}".removeprefix(": ") for name, text in causes(schedule))]
        figure.suptitle("\n".join(lines), wrap=True)
        return figure
    figure.suptitle(f"{title}, {name} {schedule.objective:.7g}{unit_of(schedule)}", fontsize=12)
    panels = [_power, _price, _voltage]
    if len(schedule.steps[0].storage):
        panels.insert(1, _energy)
    if schedule.steps[0].settings:
        panels.append(_settings)
    edges = schedule.hours * np.arange(len(schedule.steps) + 1.0)
    for axes, panel in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
        axes.set_ylabel(panel(axes, schedule, edges))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    figure.axes[-1].set(xlabel="hours", xlim=edges[[0, -1]])
    return figure


# Each panel draws over the steps' `edges`, and returns the label of its axis.


def _power(axes: Axes, schedule: HorizonSolution, edges: Floats) -> str:
    first, pg = schedule.steps[0], schedule.series("gen", "pg")
    if len(first.storage):
        fed = (schedule.series("storage", "discharge") - schedule.series("storage", "charge")).sum(
            axis=1
        )
        axes.stairs(
            fed, edges, fill=True, color="orange", alpha=0.6, label="storage, net discharge"
        )
    for values, colour, label in (
        (pg[:, 0], "black", Naming(schedule.network).element("gen", 0, (first.gen.bus[0],))),
        (pg[:, 1:].sum(axis=1), "green", "all other generators"),
        ([step.curtailed for step in schedule.steps], "red", "curtailed"),
    ):
        axes.stairs(values, edges, baseline=None, color=colour, label=label)
    return "power in MW"


def _energy(axes: Axes, schedule: HorizonSolution, edges: Floats) -> str:
    stored = schedule.series("storage", "energy")
    start = schedule.network.devices.storage.energy if schedule.network else np.nan * stored[0]
    stored = np.vstack([start, stored])
    if stored.shape[1] > _UNITS:
        axes.plot(edges, stored.sum(axis=1), label="all units")
    for row in range(stored.shape[1] if stored.shape[1] <= _UNITS else 0):
        axes.plot(edges, stored[:, row], label=Naming(schedule.network).storage(row))
    return "energy in MWh"


def _price(axes: Axes, schedule: HorizonSolution, edges: Floats) -> str:
    first = schedule.steps[0]
    buses = {first.gen.bus[0]: "first generator"} | dict.fromkeys(
        first.storage.bus[:_UNITS], "storage"
    )
    for bus, what in buses.items():
        values = schedule.series("bus", "lam_p")[:, first.bus.id == bus].ravel()
        axes.stairs(values, edges, baseline=None, label=f"bus {bus} ({what})")
    return "price in $/MWh" if schedule.objective_kind == "cost" else "MW per MW of load"


def _voltage(axes: Axes, schedule: HorizonSolution, edges: Floats) -> str:
    low, high = np.transpose([voltage_range(schedule, step) for step in schedule.steps])
    label = f"lowest ({low.min():.4f}) to\nhighest ({high.max():.4f})"
    axes.stairs(high, edges, baseline=low, fill=True, alpha=0.5, label=label)
    if schedule.network is not None:
        bus = schedule.network.bus
        for limits, label in ((bus.vmin, "usual limits"), (bus.vmax, "")):
            if abs((usual := np.median(limits)) - 1) < PLACEHOLDER:
                axes.axhline(usual, color="red", linewidth=0.8, label=label)
    axes.use_sticky_edges = False
    return "voltage in p.u."


def _settings(axes: Axes, schedule: HorizonSolution, edges: Floats) -> str:
    for k, (name, values) in enumerate(setting_series(schedule).items()):
        axes.stairs(values[1:], edges, baseline=None, label=name if k < _UNITS else None)
    axes.use_sticky_edges = False
    return "taps and shunts"
