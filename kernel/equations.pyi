from .arrays import Complexes, Floats, Indices

def branch_admittances(
    z: Complexes, charging: Complexes, ratio: Floats, shift: Floats
) -> Complexes:
    """(Yff, Yft, Ytf, Ytt) of each π branch, shape (branches, 4). P.u., `shift` in radians."""

def bus_admittance(
    f: Indices, t: Indices, y: Complexes, shunt: Complexes
) -> tuple[Indices, Indices, Complexes]:
    """The admittance matrix as (row, column, value): the diagonal, then Yft, Ytf by branch."""

def balance_matrices(
    row: Indices, col: Indices, value: Complexes, line: Indices, line_from: Indices
) -> tuple[Indices, Indices, Floats, Floats]:
    """The right sides of (2b) and (2c) as (bus, variable, P coefficient, Q coefficient).

    Takes the output of `bus_admittance` and each branch's line. The variables are w by bus,
    then c by line, then s by line. Entries at one position add up.
    """

def cs_residuals(
    points: Floats,
    injections: Floats,
    balance: tuple[Indices, Indices, Floats, Floats],
    line_from: Indices,
    line_to: Indices,
    w_min: Floats,
    w_max: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Residuals of a batch of points, with rows (w, c, s) and net injections (P, Q), in p.u.

    Returns the mismatches of (2b)-(2c), shape (points, 2 buses); the cone slacks
    w_i w_j - c² - s², shape (points, lines); and each point's worst miss of (2b)-(2d) and (2i).
    """

def worst_excess(value: Floats, limit: Floats, side: int) -> float:
    """By how much upper (side 1), lower (-1) or equal (0) limits are broken. NaN breaks them."""
