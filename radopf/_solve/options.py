"""The settings of a solve."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, get_args

from radopf._engines.run import Limits, Progress
from radopf._errors import InputError
from radopf._tolerances import DEFAULT_GAP, SMALLEST_GAP

Method = Literal["auto", "tree", "scip"]
Strengthening = Literal["none", "bounds", "cuts", "local-cuts"]

# Seconds for a meshed case when the user sets no limit: its gap may never close.
MESHED_TIME_LIMIT = 60.0


@dataclass(frozen=True, kw_only=True)
class Options:
    """Their one home: the public functions and the commands take names and defaults from here."""

    method: Method = "auto"
    gap: float = DEFAULT_GAP
    time_limit: float | None = None
    strengthening: Strengthening = "local-cuts"
    threads: int = 1
    node_limit: float = float("inf")  # for studies that must not depend on the machine's speed
    progress: Callable[[Progress], object] | None = None

    def __post_init__(self) -> None:
        for name, kind in (("method", Method), ("strengthening", Strengthening)):
            if getattr(self, name) not in get_args(kind):
                choices = ", ".join(get_args(kind))
                raise InputError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")
        if not (isinstance(self.gap, Real) and SMALLEST_GAP <= self.gap < 1):
            raise InputError(f"gap must be at least {SMALLEST_GAP:g} and below 1, not {self.gap!r}")
        check_time_limit(self.time_limit)
        if self.progress is not None and not callable(self.progress):
            raise InputError("progress must be a function, which gets a radopf.Progress")
        if not (isinstance(self.threads, Integral) and self.threads >= 1):
            raise InputError(f"threads must be a positive whole number, not {self.threads!r}")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """The options among a function's arguments."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def limits(self, started: float | None = None, default: float = float("inf")) -> Limits:
        """`default` is the time limit if the user has set none."""
        seconds = self.time_limit or default
        return Limits(seconds, self.node_limit, started or time.perf_counter())


def check_time_limit(seconds: float | None) -> None:
    if seconds is not None and not (isinstance(seconds, Real) and seconds > 0):
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds!r}")
