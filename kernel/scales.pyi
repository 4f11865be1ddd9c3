from .arrays import Flags, Floats, Indices

def stated_sizes(
    typical: Floats, group: Indices, integer: Flags, lower: Floats, upper: Floats
) -> tuple[Floats, Flags]:
    """Each variable's size by its hints and its box, and whether those can be believed."""

def variable_scales(program: object, size: Floats, upper: Floats, relaxed: bool) -> Floats:
    """Powers of two near `size`, adjusted so that every cone and surface is well conditioned.

    If `relaxed`, a surface's v is scaled for points inside its cone, which reach up to `upper`.
    """

def scale_rows(start: Indices, column: Indices, value: Floats, by: Floats) -> tuple[Floats, Floats]:
    """The entries for variables scaled `by`, with each row divided by a power of two; and those."""

def term_sizes(square: Floats, slope: Floats) -> tuple[float, float, float]:
    """Of an objective's nonzero terms: the least, the least by its slope if any, and the most."""
