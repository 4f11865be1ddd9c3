"""Searches that cannot see their best points, which would otherwise hide a bound that is too high.

A search claims no more than its cutoff, and the local solver usually finds the optimum first. Here
every point seems at least 1% dearer than the known optimum, so the cutoff stays above that. The
true points remain the run's witnesses: no cut, tightened box or emptied node may shut them out.
"""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

from radopf._engines.run import Run
from radopf._solve.options import Options
from radopf._studies.scheduling import scheduling

# A blind search never closes its gap, so it gets this many nodes.
NODES = 12


@contextmanager
def blinded(cost, nodes=NODES, witnesses=(), margin=None):
    """`cost` is that of the optimum, in the run's own terms. `witnesses` are from another run.
    Points seem dearer by `margin`, or else by 1% and at least 0.01.

    Only the outermost run is blind, and not those of its parts or its single topologies.
    """
    seeming, outermost = cost + (margin or 0.01 * max(abs(cost), 1)), []
    usual_limits, is_finished = Options.limits, Run.finished.fget

    def limits(*arguments, **options):
        outermost.append(replace(usual_limits(*arguments, **options), node_limit=nodes))
        return outermost[-1]

    def keep(run, point):
        is_blind = run.limits is outermost[0] and point.objective < seeming
        run.bracket.best = point._replace(objective=seeming) if is_blind else point
        run.bracket.prices = point.duals or run.bracket.prices
        run.add_witness(point)

    def finished(run):
        if run.limits is outermost[0]:
            known = {id(each) for each in run.bracket.witnesses}
            run.bracket.witnesses += [each for each in witnesses if id(each) not in known]
        return is_finished(run)

    with (
        mock.patch.multiple(Run, keep=keep, finished=property(finished)),
        mock.patch.object(Options, "limits", limits),
        mock.patch.object(scheduling, "_baseline", lambda *_: None),
    ):
        yield


def faults_when_blind(solve, cost, hours=1.0, nodes=NODES):
    """`solve`, blind to a point of this cost, must prove a bound, and one that allows the point."""
    with blinded(cost / hours, nodes):
        found = solve(diagnose=False)
    if found.lower_bound is not None and found.lower_bound <= cost + 1e-6 * max(abs(cost), 1):
        return []
    claim = f"it is {found.status} with the bound {found.lower_bound}"
    return [f"blind to a point at {cost}, {claim}: {found.warnings}"]
