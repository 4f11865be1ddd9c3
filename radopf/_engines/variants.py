"""Solves many variants of one program at once, such as the steps of a year.

A variant has other bounds, other sides of its rows and other slopes. It is settled here if its
local optimum's multipliers prove that optimal, and otherwise left to the ordinary search.

A few Newton steps from a similar variant's optimum are far quicker than a fresh solve. But an
answer must not depend on which other variants were solved before. So each starts from its anchor:
the variant with its own changes rounded coarsely, such as 63% load to 62.5%. Similar variants share
an anchor, which is solved once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radopf._engines.equations import Equations, drop_far_bounds
from radopf._engines.local import COLD, NEARLY_ZERO, LocalSolver, cold_iterations
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._kernel import conic, interior
from radopf._kernel.arrays import Flags, Floats, Indices
from radopf._program.program import Program
from radopf._program.scaling import objective_scale

# An anchor's bounds and sides are multiples of this share of the program's own.
_STEP = 1 / 8
# The anchors' optima are forgotten once they hold this many numbers.
_REMEMBERED = 2_000_000
# The box is propagated this many times. A rough box will do, since it only multiplies the tiny
# errors of the multipliers.
_ROUNDS = 1


class Variants(NamedTuple):
    """A program's numbers, with a row for each variant."""

    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    slope: Floats
    known_lower: Floats
    known_upper: Floats

    @classmethod
    def picked(cls, program: Program, columns: Indices, rows: Indices) -> "Variants":
        """From a program that holds them all, with their variables and rows at these places."""
        lower, upper, known_lower, known_upper = (each[columns] for each in program.variables[:4])
        sides = program.rows.lower[rows], program.rows.upper[rows]
        return cls(lower, upper, *sides, program.objective.slope[columns], known_lower, known_upper)


class _Optima(NamedTuple):
    """The kernel's answers, with a row for each variant.

    `x` includes the slacks. The `multipliers` are for the objective divided by `scale`.
    """

    x: Floats
    multipliers: Floats
    active: NDArray[np.int8]
    is_solved: Flags
    scale: Floats


def suits_variants(program: Program) -> bool:
    """Whether a local optimum's multipliers can prove it, as in `LocalSolver.convex_bound`."""
    is_plain = np.array_equal(program.surfaces.redundant, program.surfaces.implied)
    return is_plain and not (len(program.integers) or len(program.products.factor))


class VariantSolver:
    """The local solver and its proof, for many variants of `problem` at once.

    `problem` gives the structure, the scales, and the numbers that anchors are multiples of.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, program = problem, problem.program
        self._equations = equations = Equations(program)
        self._flat = equations.with_slacks(LocalSolver(problem, Run()).flat_start())
        self._iterations = cold_iterations(program)
        self._own = Variants.picked(
            program, np.arange(program.size), np.arange(len(program.rows.lower))
        )
        self._anchors: dict[bytes, _Optima] = {}
        blank = np.zeros(len(self._flat))
        numbers = equations.value, equations.term_value, equations.rhs, blank, blank, blank, blank
        self._iterate = interior.Iterate(equations.layout.structure, *numbers, self._flat, COLD)

    @np.errstate(all="ignore")
    def solve(self, unscaled: Variants) -> tuple[Floats, Floats]:
        """For each variant, an unscaled point that is yet to be verified, and a bound or -inf."""
        unit, row = self._problem.unit, self._problem.scaling.row
        factors = 1 / unit, 1 / unit, 1 / row, 1 / row, unit, 1 / unit, 1 / unit
        variants = Variants(*map(np.multiply, unscaled, factors))
        optima = self._solved(variants, self._starts(variants))
        x = np.ascontiguousarray(optima.x[:, : len(unit)])
        # A cone's negative multiplier shows that the SOCP is inexact. One near zero leaves that in
        # doubt. The bound must then hold on the box of all relaxed points, and not just on the
        # narrower one of the exact points.
        layout = self._equations.layout
        least = optima.multipliers[:, len(layout.rows) :].min(axis=1, initial=np.inf)
        on_surfaces = np.delete(optima.multipliers, layout.cone, axis=1)[:, len(layout.rows) :]
        in_doubt = on_surfaces.min(axis=1, initial=np.inf) < NEARLY_ZERO
        bounds = self._bounds(variants, x, optima, in_doubt)
        bounds[~(optima.is_solved & (least >= -NEARLY_ZERO))] = -np.inf
        return np.clip(x, variants.lower, variants.upper) * unit, bounds

    def _starts(self, variants: Variants) -> _Optima:
        """The optimum of each variant's anchor."""
        if len(self._anchors) * len(self._flat) > _REMEMBERED:
            self._anchors.clear()
        rounding = _Rounding(self._own, variants, self._problem.program.variables.group)
        new = {key: k for k, key in enumerate(rounding.keys) if key not in self._anchors}
        if new:
            anchors = rounding.anchors(np.array(list(new.values())))
            solved = self._solved(anchors, self._blank(anchors))
            self._anchors.update(zip(new, map(_Optima, *solved), strict=True))
        return _Optima(*map(np.array, zip(*map(self._anchors.get, rounding.keys), strict=True)))

    def _blank(self, variants: Variants) -> _Optima:
        objective, shape = self._problem.program.objective, (len(variants.slope), len(self._flat))
        scale = [objective_scale(objective._replace(slope=slope)) for slope in variants.slope]
        multipliers = np.zeros((shape[0], self._equations.layout.height))
        flags = np.zeros(shape, dtype=np.int8), np.zeros(shape[0], dtype=bool)
        return _Optima(np.zeros(shape), multipliers, *flags, np.array(scale))

    def _solved(self, variants: Variants, optima: _Optima) -> _Optima:
        """Solve each variant from its start in `optima`, which is overwritten with the answer."""
        program, equations = self._problem.program, self._equations
        rhs, slack_lower, slack_upper = equations.sides(variants.row_lower, variants.row_upper)
        lower, upper = (
            np.hstack([variants.lower, slack_lower]),
            np.hstack([variants.upper, slack_upper]),
        )
        drop_far_bounds(lower, upper)
        square, slope = np.zeros((2, *lower.shape))
        square[:, : program.size] = program.objective.square / optima.scale[:, None]
        slope[:, : program.size] = variants.slope / optima.scale[:, None]
        numbers = rhs, square, slope, lower, upper
        interior.solve_variants(
            self._iterate, *numbers, *optima[:4], self._flat, COLD, self._iterations
        )
        return optima

    def _bounds(self, variants: Variants, x: Floats, optima: _Optima, convex: Flags) -> Floats:
        program, layout = self._problem.program, self._equations.layout
        lower = np.maximum(variants.lower, variants.known_lower)
        upper = np.minimum(variants.upper, variants.known_upper)
        sides = variants.row_lower, variants.row_upper
        self._problem.propagator.tighten_variants(lower, upper, *sides, convex, _ROUNDS)
        multipliers, on_rows = optima.multipliers * optima.scale[:, None], np.zeros(sides[0].shape)
        multipliers[:, layout.cone] /= self._equations.cone_size
        on_rows[:, layout.rows] = multipliers[:, : len(layout.rows)]
        weights, objective = multipliers[:, len(layout.rows) :].copy(), program.objective
        return conic.tangent_bounds(
            program.rows.matrix[:], *sides, on_rows, program.all_cones()[:], weights, x,
            objective.square, variants.slope, objective.constant, lower, upper,
        )  # fmt: skip


class _Rounding:
    """The anchors of some variants. Variants with equal `keys` have the same anchor.

    Numbers are rounded by kind, such as all upper bounds on generation, or all rows' sides. Those
    that a variant changes are all set to the program's own times one factor: the ratio of their new
    to their old total size, rounded to `_STEP`, but never down to zero. Each changed slope is
    rounded by itself, to a power of √2, since the order of the prices decides the dispatch.
    """

    def __init__(self, own: Variants, variants: Variants, group: Indices) -> None:
        self._own, self._kinds = own, list[tuple[int, Indices, Flags, Floats]]()
        codes = np.zeros((len(variants.slope), 4, group.max() + 2))
        for field, (given, usual) in enumerate(zip(variants[:4], own[:4], strict=True)):
            kind, is_changed = group if field < 2 else np.zeros(len(usual), int), given != usual
            changing = np.flatnonzero(is_changed.any(axis=0) & np.isfinite(usual))
            for number in np.unique(kind[changing]):
                at = np.flatnonzero((kind == number) & np.isfinite(usual))
                changed = is_changed[:, at] & np.isfinite(given[:, at])
                new, old = (_sum_where(changed, np.abs(it[..., at])) for it in (given, usual))
                steps = np.where(new > 0, np.maximum(np.round(new / old / _STEP), 1), 0.0)
                steps[~(old > 0)] = 0.0
                codes[:, field, number] = steps
                self._kinds.append((field, at, changed, steps * _STEP))
        rounded = np.sign(variants.slope) * 2 ** (np.round(2 * np.log2(np.abs(variants.slope))) / 2)
        self._slope = np.where(variants.slope == own.slope, own.slope, rounded)
        pairs = zip(variants[:4], own[:4], strict=True)
        changes = np.packbits(np.hstack([(a != b) & np.isfinite(a) for a, b in pairs]), axis=1)
        by_variant = zip(codes, changes, self._slope, strict=True)
        self.keys = [b"".join(each.tobytes() for each in parts) for parts in by_variant]

    def anchors(self, which: Indices) -> Variants:
        numbers = [np.tile(each, (len(which), 1)) for each in self._own]
        for field, at, changed, factor in self._kinds:
            numbers[field][:, at] *= np.where(changed[which], factor[which, None], 1.0)
        return Variants(*numbers)._replace(slope=self._slope[which])


def _sum_where(flags: Flags, values: Floats) -> Floats:
    """Each row's sum of its flagged values, in an order that the other rows do not affect."""
    return np.asarray(np.ascontiguousarray(np.where(flags, values, 0.0)).sum(axis=1))
