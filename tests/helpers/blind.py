"""The local solver usually finds the optimum first, and then no wrong bound can show."""

from unittest import mock

from radopf._engines.run import Run

# Without its best point a search never ends.
SECONDS = 0.1


def faults_when_blind(solve, cost, hours=1.0):
    """`solve` cannot see points within 1% of this known cost. Its bound must still respect it."""
    offer, size = Run.offer, max(abs(cost), 1)

    def offer_if_dear(run, x, duals=None, allowance=0.0):
        verified = run.bracket.verify(x, duals)
        if verified is not None and hours * verified.objective >= cost + 0.01 * size:
            offer(run, x, duals, allowance)

    with mock.patch.object(Run, "offer", offer_if_dear):
        found = solve(diagnose=False, time_limit=SECONDS)
    is_above = found.lower_bound is not None and found.lower_bound > cost + 1e-6 * size
    fault = f"blind to a point at {cost}, it is {found.status} at {found.lower_bound}"
    return [fault] * (is_above or found.status == "infeasible")
