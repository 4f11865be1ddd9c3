"""The OPF and its relaxation as the load is scaled, as in the paper's Tables 2 and 3."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from radopf._backends.interrupts import recorded
from radopf._errors import InputError, InputWarning
from radopf._formats.json.documents import document
from radopf._formats.overrides import Control, Overrides
from radopf._formats.reading import Source, read_for
from radopf._formulations.opf import Formulation
from radopf._network.network import warn_of
from radopf._results.solution import Outcome, Status
from radopf._solve.driver import Solve
from radopf._solve.options import Options
from radopf._tolerances import relative_gap

Load = Literal["p", "q", "both"]

MAX_SCALES = 100_000
# Between two neighbouring scales, at most this many changes of outcome are located.
_CHANGES = 4


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """`socp_gap` is (objective - socp) / |objective|. A value is None where there is none."""

    scale: float
    status: Status
    objective: float | None
    socp: float | None
    socp_gap: float | None
    outcome: Outcome


@dataclass(frozen=True, kw_only=True)
class Transition:
    """The outcome is `before` at the scale `low`, and `after` at the scale `high`."""

    low: float
    high: float
    before: Outcome
    after: Outcome


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """One of `points` for each scale of the load, and the `transitions` between their outcomes."""

    case: str
    load: Load
    objective_kind: str
    points: tuple[SweepPoint, ...]
    transitions: tuple[Transition, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `radopf sweep --json` prints."""
        return document(self)


@recorded()
def sweep(
    case: Source,
    scales: Iterable[float],
    *,
    load: Load = "both",
    locate: float | None = None,
    gap: float = Options.gap,
    time_limit: float | None = None,
    control: Control = None,
    vmin: float | None = None,
    vmax: float | None = None,
    max_loading: float | None = None,
    progress: Callable[[SweepPoint], object] | None = None,
) -> Sweep:
    """Solve with the real load ("p"), the reactive load ("q") or both times each scale.

    With `locate`, each change of outcome between neighbouring scales is narrowed to that width
    by bisection. `time_limit` applies to each solve, and `progress` gets each point.
    """
    try:
        scales = [float(scale) for scale in scales]
    except (TypeError, ValueError):
        raise InputError(f"scales must be a sequence of numbers, not {scales!r}") from None
    if load not in ("p", "q", "both"):
        raise InputError(f"load must be 'p', 'q' or 'both', not {load!r}")
    if not (0 < len(scales) <= MAX_SCALES and np.isfinite(scales).all()):
        raise InputError(f"a sweep needs from 1 to {MAX_SCALES:,} finite scales")
    if locate is not None and not locate >= 1e-9:
        raise InputError(f"locate must be a width of at least 1e-9, not {locate!r}")
    network, options = (
        read_for(case, "cost", Overrides.among(locals())),
        Options(gap=gap, time_limit=time_limit),
    )
    formulation = Formulation(network)
    warn_of(network)

    def at(scale: float) -> SweepPoint:
        scaled = network.with_scaled_load(1 if load == "q" else scale, 1 if load == "p" else scale)
        result = Solve(formulation.reloaded(scaled), options).solve().solution
        for warning in result.warnings[len(formulation.warnings) :]:  # those of this point
            warnings.warn(f"scale {scale:g}: {warning}", InputWarning, stacklevel=2)
        value, socp = result.objective, result.relaxation.bound
        point = SweepPoint(
            scale=scale,
            status=result.status,
            objective=value,
            socp=socp,
            socp_gap=None if value is None or socp is None else max(relative_gap(value, socp), 0.0),
            outcome=result.relaxation.outcome,
        )
        if progress:
            progress(point)
        return point

    points = tuple(map(at, scales))
    neighbours = pairwise(sorted(points, key=lambda point: point.scale))
    transitions = tuple(
        found for left, right in neighbours for found in _changes(at, left, right, locate)
    )
    return Sweep(
        case=network.name,
        load=load,
        objective_kind=formulation.objective_kind,
        points=points,
        transitions=transitions,
    )


def _changes(
    at: Callable[[float], SweepPoint], left: SweepPoint, end: SweepPoint, width: float | None
) -> Iterator[Transition]:
    for _ in range(_CHANGES):
        if left.outcome == end.outcome:
            return
        right = end
        while width is not None and right.scale - left.scale > width * max(
            1e-6 * abs(left.scale), 1.0
        ):
            middle = at((left.scale + right.scale) / 2)
            left, right = (middle, right) if middle.outcome == left.outcome else (left, middle)
        yield Transition(low=left.scale, high=right.scale, before=left.outcome, after=right.outcome)
        left = right
