"""Finds the plan that leaves the least load dark and, among those, has the fewest switchings.

The kernel searches all plans of up to 0, 1, 2... switchings. Each that it cannot rule out gets an
ordinary solve, so a plan counts only with a verified AC point, and falls only by a proof.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from radopf._engines.run import Bracket, Limits, Run, Verified
from radopf._errors import InputError
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Flags
from radopf._kernel.restoration import PlanSearch
from radopf._network.outage import Outage
from radopf._network.switchgear import Switch
from radopf._results.solution import Status
from radopf._solve.assembly import Ended
from radopf._solve.driver import Solve
from radopf._solve.options import Options
from radopf._studies.restoration.site import Site

# Sums of the same loads in another order differ by far less than this share of all load.
_SAME = 1e-10
# After a pass of more states than this, the neighbours of the best plan get as much effort.
_HARD = 50_000
# One more move takes about this many times the states.
_GROWTH = 4
# A plan's solve ends at its first point, since any dispatch will do.
_ANY_POINT = Options(method="tree", gap=0.99)
# It gets at least so many seconds, so that what a search has found by its time limit is not lost.
_GRACE = 1.0
# With this as the least divisor of its gap, any bound closes that.
_NO_COST = 1e30


class Plan(NamedTuple):
    """The switches to move, and the model and the run that found it a point, unless all is dark."""

    moves: tuple[Switch, ...]
    closed: Flags  # by link
    is_live: Flags  # by bus row of the closed network
    solved: tuple[Formulation, Ended] | None


class Planner:
    """The run's objective is the dark weight. At most `most` switches move, isolators included."""

    def __init__(self, site: Site, outage: Outage, most: float, run: Run) -> None:
        self._site, self._outage, self._most, self._run = site, outage, most, run
        self._same = _SAME * float(site.weight.sum())
        self._outside = np.delete(site.weight, site.topology.buses).sum()  # joined to nothing
        self._refused: set[bytes] = set()
        self._undecided = np.inf  # the least dark weight of a plan whose solve ended without proof
        self._searched = -1.0  # all plans of up to this many switchings have been searched
        self.plan: Plan | None = None

    def solve(self) -> None:
        run, search = self._run, self._search_from(self._site.conducts)
        least, switchings = search.unreachable() + self._outside, len(self._outage.isolators)
        run.prove(least)
        while switchings <= self._most and not self.is_proven:
            states = self._pass(search, switchings - len(self._outage.isolators), switchings)
            if not self._has_time():
                return
            if not search.was_cut:
                break
            self._searched, switchings = switchings, switchings + 1
            if states > _HARD:
                self._improve(least, states)
        if not self.is_proven:  # so every plan that is allowed has been searched
            self._searched = np.inf
            run.prove(min(run.bracket.objective, self._undecided))

    @property
    def status(self) -> Status:
        if self.plan is None:
            return "infeasible" if self._run.bracket.bound == np.inf else "unknown"
        return "optimal" if self.is_proven else "feasible"

    @property
    def is_proven(self) -> bool:
        """Whether no plan has less dark load, nor as little with fewer switchings."""
        bracket, moves = self._run.bracket, len(self.plan.moves) if self.plan else 0
        is_least = bracket.bound >= bracket.objective - self._same
        is_decided = self._undecided > bracket.objective + self._same
        return bool(self.plan and is_least and is_decided and self._searched >= moves - 1)

    def _search_from(self, closed: Sequence[bool]) -> PlanSearch:
        site, moved = self._site, set(self._outage.isolators)
        cost = np.array([len(set(own[0]) - moved) if own else 0 for own in site.moves], np.intp)
        return PlanSearch(
            site.feeders(self._outage, closed), site.weight[site.topology.buses], cost
        )

    def _pass(self, search: PlanSearch, budget: int, switchings: float) -> int:
        """Search the plans of up to `budget` more moves, and return how many states that took.

        They have up to so many `switchings` in all. The screen is seldom wrong, so at first only
        the last and best plan that passes it is solved. If that one fails, each gets its solve.
        """
        before, passed = search.states, list[tuple[list[int], list[int], float]]()

        def trust(closed: list[int], live: list[int], lost: float) -> float | None:
            if bytes(closed) in self._refused:
                return None
            passed.append((closed, live, lost + self._outside))
            return lost - self._same

        def verify(closed: list[int], live: list[int], lost: float) -> float | None:
            if self._adopt(closed, live, lost + self._outside):
                return lost - self._same
            return None if self._has_time() else -np.inf

        self._search(search, budget, switchings, trust)
        if passed and not self._adopt(*passed[-1]):
            self._search(search, budget, switchings, verify)
        return search.states - before

    def _search(
        self,
        search: PlanSearch,
        budget: int,
        switchings: float,
        accept: Callable[..., float | None],
    ) -> None:
        """A plan that is as good as the best one counts too, if it has fewer switchings."""
        counted = search.states

        def tick() -> bool:
            nonlocal counted
            self._run.log.nodes += search.states - counted
            counted = search.states
            self._run.report()
            return self._has_time()

        saves_moves = self.plan is not None and switchings < len(self.plan.moves)
        margin = self._same if saves_moves else -self._same
        search.run(budget, self._run.bracket.objective - self._outside + margin, accept, tick)
        tick()

    def _improve(self, least: float, effort: int) -> None:
        """Look for less dark load a few moves away from the best plan, and again from each better.

        That finds plans with more switchings than the full search could reach in time. Each try
        takes about `effort` states, and no plan leaves less than `least` dark.
        """
        tried = None
        while self.plan is not tried and self._run.bracket.objective > least + self._same:
            tried = self.plan
            assert tried
            search, budget = self._search_from(tried.closed.tolist()), 0
            while self.plan is tried and search.states < effort / _GROWTH and self._has_time():
                self._pass(search, budget := budget + 1, np.inf)
                if not search.was_cut:
                    break

    def _has_time(self) -> bool:
        return self._run.limits.remaining > 0 and not self._run.bracket.refuted

    def _adopt(self, closed: list[int], live: list[int], lost: float) -> bool:
        """Make this the best plan, if it has an AC point with a line open at one end or another."""
        if (key := bytes(closed)) in self._refused:
            return False
        site, is_live = self._site, np.zeros(len(self._site.load), dtype=bool)
        is_live[site.topology.buses] = live
        flipped = np.flatnonzero(np.not_equal(closed, site.conducts)).tolist()
        for ways in product(*(site.moves[k] for k in flipped if k not in self._outage.lost_links)):
            moves = tuple(dict.fromkeys(chain(self._outage.isolators, *ways)))
            if len(moves) > self._most:
                break
            solved = self._operated(moves, is_live, lost) if is_live.any() else None
            if solved or not is_live.any():
                self.plan = Plan(moves, np.array(closed, dtype=bool), is_live, solved)
                self._run.keep(Verified(lost, 0.0, np.empty(0), None, None, None, self._same))
                return True
        self._refused.add(key)
        return False

    def _operated(
        self, moves: tuple[Switch, ...], is_live: Flags, lost: float
    ) -> tuple[Formulation, Ended] | None:
        """The solve of the network after these moves, if that finds a verified point."""
        run, dark = self._run, np.flatnonzero(~is_live & self._site.in_use).tolist()
        try:
            opf = Formulation(self._site.gear.moved(list(moves), dark), objective="losses")
        except InputError:  # as when it fuses buses whose voltage limits do not meet
            return None
        own = run.inner(Bracket(_ANY_POINT.gap, _NO_COST), np.inf)
        if run.limits.remaining < _GRACE:
            own = replace(own, limits=Limits(_GRACE))
        ended = Solve(opf, _ANY_POINT, verdict_only=True).run(own)
        run.absorb(ended.run)
        if ended.run.bracket.best is None and ended.run.bracket.bound < np.inf:
            self._undecided = min(self._undecided, lost)
        return (opf, ended) if ended.run.bracket.best else None
