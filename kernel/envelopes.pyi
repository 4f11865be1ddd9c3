from .arrays import Floats, Indices

def fill_envelopes(
    surfaces: Indices,
    surface_k: Floats,
    products: Indices,
    product_k: Floats,
    corners: Indices,
    lower: Floats,
    upper: Floats,
    values: Floats,
    sides: Floats,
) -> None:
    """Write rows values·x <= sides that hold on the box, which must be finite.

    First two rows of four entries for each surface (u, v, x, y), then one row of three entries
    for each product (z, x, y): McCormick's plane at its corner. 0 and 3 lie below, 1 and 2 above.
    """

def choose_split(
    surfaces: Indices,
    surface_k: Floats,
    surface_weight: Floats,
    products: Indices,
    product_k: Floats,
    product_weight: Floats,
    lower: Floats,
    upper: Floats,
    point: Floats,
) -> tuple[int, float]:
    """The variable to branch on at a relaxed point (-1 for none), and the point's worst miss."""
