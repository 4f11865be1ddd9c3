"""The times that the steps' labels state, to catch a horizon whose step length is wrong."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import numpy as np

from radopf._kernel.arrays import Floats

_WITH_COLON = re.compile(r"(\d\d?):(\d\d)(?::\d\d)?\s*(?:([ap])\.?m\b)?", re.IGNORECASE)
# Such as 08.15, 8h15 or "1.2.2027 08.15 Uhr", but not the 1.02 in a date.
_WITH_DOT = re.compile(r"(?:^|[\sT])([01]?\d|2[0-4])[.h]([0-5]\d)(?![.\d])()")
# Steps count as equally long within this share.
_ALIKE = 0.01


def spacing_doubt(labels: Sequence[str], hours: float, is_stated: bool) -> str:
    """Why the labels do not fit steps of `hours`, or "" if they fit or state no times.

    A length that the user has stated is doubted only if the labels are unevenly spaced.
    """
    readings = [each for read in _READINGS if (each := _spacing(read, labels)) is not None]
    doubts = []
    for apart in readings:
        is_odd = ~np.isclose(apart, apart[0] if is_stated else hours, rtol=_ALIKE)
        if not is_odd.any():
            return ""
        k = int(is_odd.argmax())
        cause = f"the labels are {apart[k]:g} h apart, but a step is {hours:g} h"
        if np.allclose(apart, apart[0], rtol=_ALIKE):
            doubts.append(f"{cause}: set it with --hours")
        else:
            odd = f"'{labels[k][:40]}' to '{labels[k + 1][:40]}'"
            doubts.append(f"from {odd} {cause}: all steps have one length")
    return doubts[0] if doubts else ""


def _spacing(read: Callable[[Sequence[str]], Floats], labels: Sequence[str]) -> Floats | None:
    """The hours from each label to the next in one way of reading them, if that way fits all."""
    try:
        apart = read(labels)
    except (ValueError, OverflowError):
        return None
    return apart if apart.any() else None


def _as_timestamps(labels: Sequence[str]) -> Floats:
    if not all("-" in label for label in labels):  # a step's plain number is no date
        raise ValueError
    times = map(datetime.fromisoformat, labels)
    seconds = [each.replace(tzinfo=each.tzinfo or UTC).timestamp() for each in times]
    return np.asarray(np.diff(seconds) / 3600)


def _as_times_of_day(labels: Sequence[str]) -> Floats:
    hours = []
    for label in labels:
        if not (time := _WITH_COLON.search(label) or _WITH_DOT.search(label)):
            raise ValueError
        hour = int(time[1]) % 12 + 12 * (time[3].lower() == "p") if time[3] else int(time[1])
        hours.append(hour + int(time[2]) / 60)
    return np.asarray(np.diff(hours) % 24)


def _as_decimal_hours(labels: Sequence[str]) -> Floats:
    hours = np.array([float(label.replace(",", ".")) for label in labels])
    if not np.isfinite(hours).all() or (hours == hours.round()).all():  # these may count the steps
        raise ValueError
    return np.asarray(np.diff(hours) % 24)


def _as_short_clock_numbers(labels: Sequence[str]) -> Floats:
    """A spreadsheet keeps a typed 08.00 or 08.30 as the number 8 or 8.3."""
    if all(label.isdigit() for label in labels):
        raise ValueError
    return _as_times_of_day([f"{float(label):.2f}" for label in labels])


_READINGS = _as_timestamps, _as_times_of_day, _as_short_clock_numbers, _as_decimal_hours
