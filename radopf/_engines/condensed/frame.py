"""What is known of a node around its reference: the expansions, and the ranges that they give."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from radopf._engines.boxes import Box
from radopf._engines.condensed.expansion import ROUNDING, Expansion, Reference, picking
from radopf._kernel.arrays import Floats, Indices
from radopf._program.program import Duals
from radopf._tolerances import NEVER_ZERO

# Narrower states give smaller second-order terms, which narrow the states again. That is repeated
# up to _PASSES times, while it takes this share off some state's width.
_PASSES, _WORTHWHILE = 30, 0.05
# A scaled interval this narrow is as good as a point.
POINT = 1e-9
# Least squares takes no variable as narrower than the first number, and no other ruler as narrower
# than the second times what the box alone gives it. That keeps its matrix well conditioned.
_LEAST_WIDTH, _LEAST_SHARE = 1e-12, 1e-6


class Slabs(NamedTuple):
    """lower <= direction x[chosen] <= upper, with a row of `direction` for each."""

    direction: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def none(cls, width: int) -> "Slabs":
        return cls(np.empty((0, width)), np.empty(0), np.empty(0))

    def then(self, other: "Slabs") -> "Slabs":
        return Slabs(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def moved(self, by: Floats) -> "Slabs":
        """The same slabs for x + `by`, rounded outward."""
        shift, pad = self.direction @ by, ROUNDING * (np.abs(self.direction) @ np.abs(by))
        return Slabs(self.direction, self.lower + shift - pad, self.upper + shift + pad)


def linear_range(matrix: Floats | sparse.csr_array, lower: Floats, upper: Floats) -> Box:
    """The range of each row on a box, rounded outward."""
    middle, radius = (lower + upper) / 2, (upper - lower) / 2
    centre, spread = matrix @ middle, abs(matrix) @ (radius + ROUNDING * (np.abs(middle) + radius))
    return centre - spread, centre + spread


def range_by(rulers: Slabs, slope: Floats) -> Box:
    """The range of each linear function in `slope`. The first rulers must be the variables' box.

    Neighbouring voltages move together, so one is known far better from the other's range than from
    those of all the currents. Each function is therefore written as a combination of all rulers,
    and least squares picks the combination that leans most on the narrow ones.
    """
    count = slope.shape[1]
    box = rulers.lower[:count], rulers.upper[:count]
    plain, width = linear_range(slope, *box), rulers.upper - rulers.lower
    if len(width) == count or not count:
        return plain
    unit = np.maximum(width[:count], _LEAST_WIDTH)
    least = _LEAST_SHARE * (np.abs(rulers.direction[count:]) @ unit) + NEVER_ZERO
    width = np.maximum(width[count:], least)
    others = rulers.direction[count:] * unit / width[:, None]
    shares = (
        np.linalg.solve(others.T @ others + np.eye(count), (slope * unit).T).T @ others.T / width
    )
    rest = slope - shares @ rulers.direction[count:]
    low, high = linear_range(np.hstack([rest, shares]), rulers.lower, rulers.upper)
    reach = np.maximum(-box[0], box[1])
    pad = ROUNDING * (np.abs(shares) @ (np.abs(rulers.direction[count:]) @ reach))
    return np.maximum(plain[0], low - pad), np.minimum(plain[1], high + pad)


class Frame:
    """A reference, its multipliers, and the expansions of the `tracked` states.

    Those are the factors of the coupling terms, and any limited state that has been asked for. The
    reference `is_optimum` if it is a local optimum with the integers taken as continuous.
    """

    def __init__(self, reference: Reference, duals: Duals | None, is_optimum: bool) -> None:
        self.reference, self.duals, self.equations = reference, duals, reference.equations
        self.is_optimum = is_optimum
        equations, self._size = reference.equations, len(reference.x)
        self.objective = reference.expand(sparse.csr_array(equations.program.objective.slope[None]))
        self.tracked = equations.factors(equations.coupling)
        self._expansion = reference.expand(picking(self.tracked, self._size))
        self._row_of = np.full(self._size, -1)
        self._row_of[self.tracked] = np.arange(len(self.tracked))
        self.major_states = equations.factors(equations.major)

    def track(self, limits: Indices) -> None:
        """Expand these limited states too, and the factors of their own terms."""
        wanted = np.union1d(limits, self.equations.factors(self.equations.own_terms(limits)))
        if len(new := wanted[self._row_of[wanted] < 0]):
            self._row_of[new] = len(self.tracked) + np.arange(len(new))
            self.tracked = np.append(self.tracked, new)
            self._expansion = self._expansion.then(self.reference.expand(picking(new, self._size)))

    def of(self, columns: Indices) -> Expansion:
        """The expansions of tracked states or of chosen variables. A chosen one's is just its δ."""
        chosen, is_chosen = self.equations.chosen, self._row_of[columns] < 0
        assert np.isin(columns[is_chosen], chosen).all()
        offset, slope, weight, error = self._expansion.take(self._row_of[columns])
        slope[is_chosen] = columns[is_chosen, None] == chosen
        keep = 1.0 * ~is_chosen
        return Expansion(offset * keep, slope, sparse.diags_array(keep) @ weight, error * keep)

    def moves(self, box: Box) -> Box:
        """The box of δ, rounded outward."""
        x = self.reference.x
        return np.nextafter(box[0] - x, -np.inf), np.nextafter(box[1] - x, np.inf)

    def term_ranges(self, moves: Box) -> Box:
        """The range of each second-order term δ[left] δ[right]."""
        left, right = self.equations.left, self.equations.right
        corners = np.array([one[left] * other[right] for one in moves for other in moves])
        least = corners.min(axis=0)
        return np.where(left == right, np.maximum(least, 0.0), least), corners.max(axis=0)

    def remainder(self, expansion: Expansion, terms: Box) -> Box:
        """The range of what an expansion adds to its linear part, for these ranges of terms."""
        low, high = linear_range(expansion.weight, *terms)
        return expansion.offset + low - expansion.error, expansion.offset + high + expansion.error

    def rulers(self, moves: Box, slabs: Slabs) -> Slabs:
        """The linear functions of the chosen δ whose ranges are known."""
        chosen, states = self.equations.chosen, self.major_states
        own = Slabs(np.eye(len(chosen)), moves[0][chosen], moves[1][chosen])
        low, high = self.remainder(expansion := self.of(states), self.term_ranges(moves))
        of_states = Slabs(expansion.slope, moves[0][states] - high, moves[1][states] - low)
        return own.then(of_states).then(slabs.moved(-self.reference.x[chosen]))

    def narrow_states(self, box: Box, slabs: Slabs) -> bool:
        """Bound the tracked states from the rest, in place. False proves that the box is empty."""
        (lower, upper), tracked, x = box, self.tracked, self.reference.x[self.tracked]
        first_order = range_by(self.rulers(self.moves(box), slabs), self._expansion.slope)
        for _ in range(_PASSES):
            low, high = self.remainder(self._expansion, self.term_ranges(self.moves(box)))
            before, pad = (upper - lower)[tracked], ROUNDING * np.abs(x)
            lower[tracked] = np.maximum(lower[tracked], x + (first_order[0] + low) - pad)
            upper[tracked] = np.minimum(upper[tracked], x + (first_order[1] + high) + pad)
            if (lower > upper).any():
                return False
            if ((upper - lower)[tracked] >= (1 - _WORTHWHILE) * before).all():
                break
        return True

    def most_blamed(self, box: Box) -> int:
        """The variable to split: the wider factor of the term that most widens the states."""
        equations, width = self.equations, box[1] - box[0]
        low, high = self.term_ranges(self.moves(box))
        felt = (1 / np.maximum(width[self.tracked], POINT)) @ abs(self._expansion.weight)
        terms = equations.coupling
        worst = terms[(felt * (high - low))[terms].argmax()]
        factors = np.array([equations.left[worst], equations.right[worst]])
        return int(factors[width[factors].argmax()]) if width[factors].max() > POINT else -1
