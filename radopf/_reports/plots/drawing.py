"""The one entry point for pictures, and where they are saved."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from radopf._errors import InputError, missing_extra
from radopf._formats import files
from radopf._results.schedule import HorizonSolution
from radopf._results.solution import Solution, circuit_of, outline_of
from radopf._results.surveys import FaultSurvey, HostingSurvey
from radopf._studies.batch.table import Batch
from radopf._studies.regions import LineCut, Region
from radopf._studies.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawable = (
    Solution | HorizonSolution | HostingSurvey | FaultSurvey | Sweep | Region | LineCut | Batch
)


def check_picture(path: files.PathLike | None, inputs: Iterable[files.PathLike] = ()) -> None:
    """Fail now if no picture could be written there."""
    if path is not None:
        if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError("a picture is written as .png, .svg or .pdf", os.fspath(path))
        files.check_destination(path, inputs)
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("plot", "drawing") from None


def plot(
    what: Drawable | list[Region] | list[LineCut], path: files.PathLike | None = None
) -> "Figure":
    """Draw a result, a schedule, capacities, faults, a sweep, a batch, regions or line cuts.

    With `path`, the figure is also saved as PNG, SVG or PDF. It needs the "plot" extra.
    """
    check_picture(path)
    import matplotlib

    from radopf._reports.plots import circuit, feeder, maps, planes, schedule, series

    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):  # a $ is a dollar
        if isinstance(what, Solution) and (solved := circuit_of(what)):
            figure = circuit.draw(what, solved)
        elif isinstance(what, Solution) and (outline := outline_of(what)):
            figure = maps.draw_restoration(what, outline)
        elif isinstance(what, HostingSurvey):
            figure = maps.draw_hosting(what)
        elif isinstance(what, FaultSurvey):
            figure = maps.draw_faults(what)
        elif isinstance(what, Solution):
            figure = feeder.draw(what)
        elif isinstance(what, HorizonSolution):
            figure = schedule.draw(what)
        elif isinstance(what, Sweep):
            figure = series.draw_sweep(what)
        elif isinstance(what, Batch):
            figure = series.draw_batch(what)
        else:
            figure = planes.draw(list(what) if isinstance(what, list | tuple) else [what])
        if path is not None:
            with files.replacing(path) as draft:
                figure.savefig(draft, dpi=130)
    return figure
