"""The tolerances that decide what a result says. Each solver keeps its own inner ones."""

# The largest miss that a verified point may have: in p.u. of voltage, in radians, and for power
# as a share of the smaller of baseMVA and the network's own size.
FEASIBILITY = 1e-6

# Where rounding alone misses that, power is verified to up to this many times as much, and the
# result says so. It is never verified more loosely than to FEASIBILITY of baseMVA.
ROUNDING_ALLOWANCE = 100.0

DEFAULT_GAP = 1e-4

# Bounds come from solves that are accurate to about this, so a smaller gap would never close.
SMALLEST_GAP = 1e-8

# So that a zero optimum can be proven, the gap divides by at least this share of what one ordinary
# term of the objective is worth.
GAP_FLOOR = 1e-5

# The SOCP is exact when a point comes this close to its value: the accuracy it is solved to.
EXACT_GAP = 1e-5

# Otherwise it is inexact once the proven bound exceeds its value by this much.
INEXACT_GAP = 1e-6

# A limit this near, in the terms of FEASIBILITY, is reported as binding.
BINDING = 1e-5

# Eigenvalues above this count towards a rank, as in the paper's Table 4.
RANK = 1e-5

# Added to a divisor, or taken as its least value, so that it is never zero.
NEVER_ZERO = 1e-300

# A bound that a few operations have computed is loosened by this share, to cover their rounding.
OUTWARD = 1e-12


def relative_gap(objective: float, bound: float, floor: float = NEVER_ZERO) -> float:
    """(objective - bound) / |objective|, with a floor on the divisor."""
    return (objective - bound) / max(abs(objective), floor)
