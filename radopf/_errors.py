"""The errors that radopf raises on purpose."""

from collections.abc import Iterable

# An error lists this many faults and counts the rest.
_FAULTS_SHOWN = 40


class RadopfError(Exception):
    """The base of radopf's own errors."""


class InputError(RadopfError, ValueError):
    """A file, network or option cannot be used. `faults` has one message for each cause."""

    def __init__(self, faults: str | Iterable[str], source: str = "") -> None:
        self.faults = (faults,) if isinstance(faults, str) else tuple(faults)
        self.source = source
        super().__init__(self.faults, source)

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        if len(self.faults) == 1:
            return prefix + self.faults[0]
        lines = [f"{prefix}{len(self.faults)} faults", *self.faults[:_FAULTS_SHOWN]]
        if len(self.faults) > _FAULTS_SHOWN:
            lines.append(f"and {len(self.faults) - _FAULTS_SHOWN} more")
        return "\n  ".join(lines)


class ModelError(RadopfError, ValueError):
    """A model is malformed, unbounded or outside what the chosen method can solve."""


def missing_extra(extra: str, purpose: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs radopf's '{extra}' extra: "
        f'run pip install ".[{extra}]" in the radopf source folder'
    )


class LossyWriteWarning(UserWarning):
    """A file was written in a format that cannot hold all of the problem."""


class InputWarning(UserWarning):
    """An input is valid, but may not say what was meant."""
