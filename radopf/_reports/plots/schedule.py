"""A schedule over time: power, stored energy, price and the range of voltages."""

import numpy as np
from matplotlib.figure import Figure

from radopf._formats.csv.schedule_rows import voltage_range
from radopf._reports.plots.feeder import PLACEHOLDER
from radopf._reports.schedule import causes, unit_of
from radopf._reports.summary import OBJECTIVES
from radopf._results.naming import Naming
from radopf._results.schedule import HorizonSolution

# With more units than this, only their sum is drawn.
_UNITS = 6


def draw(schedule: HorizonSolution) -> Figure:
    figure = Figure(figsize=(10, 9 if schedule.steps else 2), layout="constrained")
    title, name = f"{schedule.case}: {schedule.status}", OBJECTIVES[schedule.objective_kind][0]
    if not schedule.steps:
        lines = [title, *(f"{name}: {text}".removeprefix(": ") for name, text in causes(schedule))]
        figure.suptitle("\n".join(lines), wrap=True)
        return figure
    figure.suptitle(f"{title}, {name} {schedule.objective:.7g}{unit_of(schedule)}", fontsize=12)
    power, energy, price, voltage = figure.subplots(4, sharex=True)
    edges, pg = schedule.hours * np.arange(len(schedule.steps) + 1), schedule.series("gen", "pg")
    fed = (schedule.series("storage", "discharge") - schedule.series("storage", "charge")).sum(
        axis=1
    )
    power.stairs(fed, edges, fill=True, color="orange", alpha=0.6, label="storage, net discharge")
    first, names = schedule.steps[0], Naming(schedule.network)
    for values, colour, label in (
        (pg[:, 0], "black", names.element("gen", 0, (first.gen.bus[0],))),
        (pg[:, 1:].sum(axis=1), "green", "all other generators"),
        ([step.curtailed for step in schedule.steps], "red", "curtailed"),
    ):
        power.stairs(values, edges, baseline=None, color=colour, label=label)

    stored = schedule.series("storage", "energy")
    start = schedule.network.devices.storage.energy if schedule.network else np.nan * stored[0]
    stored = np.vstack([start, stored])
    if stored.shape[1] > _UNITS:
        energy.plot(edges, stored.sum(axis=1), label="all units")
    for row in range(stored.shape[1] if stored.shape[1] <= _UNITS else 0):
        energy.plot(edges, stored[:, row], label=names.storage(row))

    buses = {first.gen.bus[0]: "first generator"} | dict.fromkeys(
        first.storage.bus[:_UNITS], "storage"
    )
    for bus, what in buses.items():
        values = schedule.series("bus", "lam_p")[:, first.bus.id == bus].ravel()
        price.stairs(values, edges, baseline=None, label=f"bus {bus} ({what})")
    low, high = np.transpose([voltage_range(schedule, step) for step in schedule.steps])
    voltage.stairs(high, edges, baseline=low, fill=True, alpha=0.5, label="lowest to highest")
    if schedule.network is not None:
        bus = schedule.network.bus
        for limits, label in ((bus.vmin, "usual limits"), (bus.vmax, "")):
            if abs((usual := np.median(limits)) - 1) < PLACEHOLDER:
                voltage.axhline(usual, color="red", linewidth=0.8, label=label)
    voltage.use_sticky_edges = False
    per_mw = "price in $/MWh" if schedule.objective_kind == "cost" else "MW per MW of load"
    for axes, label in zip(
        figure.axes, ("power in MW", "energy in MWh", per_mw, "voltage in p.u."), strict=True
    ):
        axes.set_ylabel(label)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=7, frameon=False)
    voltage.set(xlabel="hours", xlim=edges[[0, -1]])
    return figure
