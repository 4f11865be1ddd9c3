from .arrays import Floats, Indices

def ranges(start: Indices, count: Indices) -> tuple[Indices, Indices]:
    """The ranges [start, start + count) end to end, and the number of each entry's range."""

def rows_of(start: Indices) -> Indices:
    """The row of each entry, for rows that begin at `start`."""

def take(start: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """Where these rows begin once they are put end to end, and where their entries were."""

def compress(
    row: Indices, column: Indices, value: Floats, height: int
) -> tuple[Indices, Indices, Floats]:
    """(start, column, value) by rows, with the entries sorted, repeats added and zeros dropped."""

def range_on(
    start: Indices, column: Indices, value: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Intervals that hold each row's value on a box."""
