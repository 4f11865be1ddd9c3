from .arrays import Floats, Indices

def annulus_cuts(
    c_lo: Floats, c_hi: Floats, s_lo: Floats, s_hi: Floats, radius: Floats
) -> tuple[Floats, Indices]:
    """For each box, a cut a c + b s >= d that holds wherever c² + s² >= radius².

    Returns the rows (a, b, d), with a² + b² = 1, and the paper's case from 1 to 4. The case is 0
    for a box that holds the origin or lies beyond the radius. Cases 0 and 4 get a zero row.
    """
