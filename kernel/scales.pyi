from .arrays import Flags, Floats, Indices

def stated_sizes(
    typical: Floats, group: Indices, integer: Flags, lower: Floats, upper: Floats
) -> tuple[Floats, Flags]:
    """Each variable's size, from its `typical` one and its box, and whether that is known.

    Without a typical size, it is known only for a binary, or if the box's ends have one sign and
    differ by at most a factor of two.
    """

def variable_scales(program: object, size: Floats, upper: Floats, relaxed: bool) -> Floats:
    """Powers of two near `size`, adjusted so that every cone and surface is well conditioned.

    If `relaxed`, a surface's v is scaled for points inside its cone, which reach up to `upper`.
    """

def scale_rows(start: Indices, column: Indices, value: Floats, by: Floats) -> tuple[Floats, Floats]:
    """Scale the variables `by` these factors, and then each row by a power of two to size one.

    Returns the new entries, and what each row was divided by.
    """

def term_sizes(square: Floats, slope: Floats) -> tuple[float, float, float]:
    """The sizes |slope| + square of an objective's nonzero terms, at variables of size one.

    Returns the least size; the least |slope|, or square where there is no slope; and the greatest
    size.
    """
