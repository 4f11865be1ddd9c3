"""The rows of a profile that lie in a chosen range of time."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta

import numpy as np

from radopf._errors import InputError
from radopf._kernel.arrays import Indices

# A day, or "START/END" in ISO 8601. The end itself is left out.
Period = str | date

_DAY_FIRST = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4})\s*(.*)")


def time_of(label: str) -> datetime:
    """The time on the clock, in ISO 8601 or as in 31.12.2016 23:45. Raises `ValueError`."""
    if match := _DAY_FIRST.fullmatch(label):
        label = f"{match[3]}-{match[2]:0>2}-{match[1]:0>2} {match[4] or '00:00'}"
    label = re.sub(r"^(\d{4})/(\d\d)/(\d\d)", r"\1-\2-\3", label)
    if day := re.fullmatch(r"(.{10})[ T]24:00(?::00)?", label):
        return time_of(day[1]) + timedelta(days=1)
    if "-" not in label:  # a step's plain number is no date
        raise ValueError(label)
    return datetime.fromisoformat(re.sub(r"(?<=[ T])(?=\d:)", "0", label)).replace(tzinfo=None)


def rows_within(period: Period, labels: Sequence[str], source: str) -> Indices:
    try:
        start, *rest = (time_of(each.strip()) for each in str(period).split("/", 1))
        end = rest[0] if rest else start + timedelta(days=1)
    except (ValueError, OverflowError):
        example = "2016-06-01, or 2016-06-01T06:00/2016-06-08"
        raise InputError(
            f"the period is a day or a range, such as {example}; not '{period}'"
        ) from None
    times = []
    for label in labels:
        try:
            times.append(time_of(label))
        except (ValueError, OverflowError):
            cause = f"a period needs labels such as 2016-06-01 12:00, and '{label[:40]}' is none"
            raise InputError(cause, source) from None
    if not len(rows := np.flatnonzero([start <= time < end for time in times])):
        cause = f"no row lies in {period}: they run from {min(times)} to {max(times)}"
        raise InputError(cause, source)
    return rows
