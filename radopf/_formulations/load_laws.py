"""Powers of a voltage's magnitude, for loads that follow it, written with products alone."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from radopf._dsl.affine import Affine
from radopf._dsl.builder import ModelBuilder
from radopf._kernel.arrays import Floats

# Any exponent but 1 and 2 is approximated by a polynomial, to this share of its value.
_ACCURACY = 1e-10
_MAX_DEGREE = 40
# The polynomial holds on the voltages that can occur, and this far beyond them, in p.u.
_MARGIN = 0.02
# The polynomial's error is measured at this many points.
_TRIAL_POINTS = 400


def magnitude_power(
    model: ModelBuilder, squared: Affine, exponent: float, start: Floats, span: tuple[float, float]
) -> Affine:
    """|u|^exponent, from `squared` = |u|². The magnitudes begin at `start`, and lie in `span`."""
    if exponent == 2:
        return squared
    magnitude = model.variables(len(squared), lower=0.0, start=start, typical=1.0)
    model.require(model.product(magnitude, magnitude) == squared)
    if exponent == 1:
        return magnitude
    middle, half = _widened(span)
    t, t_start = model.define((magnitude - middle) / half), (start - middle) / half
    model.update(t, start=t_start, typical=1.0)
    *lower_terms, leading = _polynomial(exponent, middle, half)[0]
    total: Affine = t * leading + lower_terms.pop()
    total_start = t_start * leading
    total_start += total.offset
    for coefficient in reversed(lower_terms):  # Horner's rule
        so_far = model.define(total)
        model.update(so_far, start=total_start, typical=np.abs(total_start).max() + abs(leading))
        total, total_start = (
            model.product(t, so_far) + coefficient,
            t_start * total_start + coefficient,
        )
    return total


def is_accurate(exponent: float, span: tuple[float, float]) -> bool:
    """False if the power is too steep for a polynomial to follow over this whole span."""
    return exponent in (1, 2) or _polynomial(exponent, *_widened(span))[1] <= _ACCURACY


def _widened(span: tuple[float, float]) -> tuple[float, float]:
    """The middle of the span with its margins, and half its width."""
    low, high = span[0] * (1 - _MARGIN), span[1] + _MARGIN
    return (low + high) / 2, (high - low) / 2


@lru_cache(maxsize=1)  # a model asks for each one twice: for its terms, and for its error
def _polynomial(exponent: float, middle: float, half: float) -> tuple[Floats, float]:
    """(middle + half t)^exponent for t from -1 to 1: its coefficients, lowest first, and error."""

    def exact(t: Floats) -> Floats:
        return np.asarray((middle + half * t) ** exponent)

    trial = np.cos(np.linspace(0, np.pi, _TRIAL_POINTS))
    for degree in range(2, _MAX_DEGREE + 1):
        nodes = chebyshev.chebpts1(degree + 1)
        terms = chebyshev.cheb2poly(chebyshev.chebfit(nodes, exact(nodes), degree))
        if (
            error := np.abs(polynomial.polyval(trial, terms) / exact(trial) - 1).max()
        ) <= _ACCURACY:
            break
    return np.array(terms, dtype=float), float(error)
