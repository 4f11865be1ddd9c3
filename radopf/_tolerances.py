"""The tolerances that decide what a result says. Each solver keeps its own inner ones."""

# The largest miss of a balance or limit, in p.u. or radians, that a verified point may have.
FEASIBILITY = 1e-6

DEFAULT_GAP = 1e-4

# Bounds come from solves that are accurate to about this, so a smaller gap would never close.
SMALLEST_GAP = 1e-8

# The gap divides by at least this, in the objective's unit, so that a zero optimum can be proven.
GAP_FLOOR = 1e-2

# The SOCP is exact when a point comes this close to its value: the accuracy it is solved to.
EXACT_GAP = 1e-5

# Otherwise it is inexact once the proven bound exceeds its value by this much.
INEXACT_GAP = 1e-6

# A limit this near, in p.u. or radians, is reported as binding.
BINDING = 1e-5

# Eigenvalues above this count towards a rank, as in the paper's Table 4.
RANK = 1e-5


def relative_gap(objective: float, bound: float) -> float:
    """(objective - bound) / |objective|, with the floor on the divisor."""
    return (objective - bound) / max(abs(objective), GAP_FLOOR)
