"""One reconfiguration from start to finish: the present state, the search, and the report."""

from dataclasses import replace

import numpy as np

from radopf._backends.interrupts import raise_if_pressed
from radopf._engines.relaxation import Relaxed
from radopf._engines.run import Bracket, Log, Run
from radopf._formats.pandapower.reader import LEFT_OUT
from radopf._formulations.opf import CoordinatesName, ObjectiveName, kind_of
from radopf._network.loops import Loops
from radopf._network.switchgear import Switchgear
from radopf._network.validation import listed
from radopf._results.solution import Diagnosis, Solution, Stop
from radopf._solve.assembly import Ended, assemble, headline, without_point
from radopf._solve.options import Options
from radopf._studies.diagnosis import diagnose
from radopf._studies.switching.exchange import Exchange
from radopf._studies.switching.search import TopologySearch
from radopf._studies.switching.states import as_settings, present_state, state_of
from radopf._studies.switching.topologies import Topologies, Topology

_SHEDDING = "`radopf restore` finds the plan that serves the most load"


class Reconfiguration:
    """`most` limits the switchings. `started` is when reading began."""

    def __init__(
        self,
        gear: Switchgear,
        kind: tuple[CoordinatesName, ObjectiveName],
        most: float,
        options: Options,
        started: float,
    ) -> None:
        gear.check_taps()
        self._gear, self._objective, self._most, self._options = gear, kind[1], most, options
        log = Log(options.progress, kind_of(gear.closed, self._objective))
        self._run = Run(options.limits(started), Bracket(options.gap), log)
        self._run.log.warnings += gear.notes
        self._topologies = Topologies(gear, kind, options, self._run)
        self._loops = Loops(gear)
        self._exchange = Exchange(gear, self._loops, most)
        has_choice = any(self._loops.on_loop[each.link] for each in gear.openings)
        if not (has_choice or gear.open_switches):
            self._run.log.warnings.append(
                f"nothing can switch, so only the present topology was solved: {gear.how_to_switch}"
            )

    def solve(self, diagnosed: bool) -> Solution:
        """After Ctrl-C it returns what it has, with `stopped` set."""
        before, why, shown = None, None, None
        stop: Stop = "stalled"
        try:
            before = present_state(self._gear.present, self._objective, self._run.limits)
            if cause := self._why_no_topology():
                self._run.prove(np.inf)
                why = Diagnosis(note=cause)
            else:
                parts = self._gear, self._loops, self._exchange, self._topologies
                TopologySearch(*parts, self._objective, self._run).solve(self._options.threads)
            if self._run.bracket.bound == np.inf and diagnosed and why is None:
                shown, why = self._diagnosis()
            if why is not None:
                why = replace(why, note="; ".join(filter(None, (why.note, _SHEDDING))))
            raise_if_pressed()
        except KeyboardInterrupt:
            stop = "interrupted"
        if stop != "interrupted" and self._run.limits.remaining <= 0:
            stop = "time_limit"
        return replace(self._solution(stop, shown), before=before, diagnosis=why)

    def _why_no_topology(self) -> str:
        if len(buses := self._gear.cut_off):
            which = listed([f"bus {bus}" for bus in buses])
            return f"even with every movable switch closed, no reference bus reaches {which}"
        if (tree := self._exchange.nearest_tree()) is None:
            return "branches that cannot be opened form a loop, or join two reference buses"
        if self._exchange.topology(tree) is None:
            return f"every radial topology needs over {self._most:g} switchings"
        return ""

    def _diagnosis(self) -> tuple[Topology | None, Diagnosis]:
        """That of the radial topology nearest to the present one. Another may need less."""
        tree = self._exchange.nearest_tree()
        topology = None if tree is None else self._exchange.topology(tree)
        assert topology is not None
        found = diagnose(self._gear.network_with(topology), self._run.limits.remaining)
        note = "no topology meets the limits; this repair is for the one nearest to the present"
        notes = "; ".join(filter(None, [note if found.changes else "", found.note]))
        return topology, replace(found, proven=False, note=notes)

    def _solution(self, stop: Stop, shown: Topology | None) -> Solution:
        """Without a point, it has the topology `shown`, or the present one."""
        run, gear, best = self._run, self._gear, self._topologies.best
        if not self._topologies.all_checked:
            run.bracket.checked_bound = -np.inf
        method = "scip" if self._options.method == "scip" else "tree"
        ended, topology = (
            Ended(run, Relaxed(-np.inf), method, stop),
            best.topology if best else shown,
        )
        if best is None:
            network = gear.present if topology is None else gear.network_with(topology)
            found = without_point(network, kind_of(network, self._objective), ended)
            # Reading leaves out unsupplied buses, but a reconfiguration has to supply them.
            kept = (each for each in found.warnings if LEFT_OUT not in each)
            found = replace(found, warnings=tuple(kept))
        else:
            found, after = (
                assemble(best.opf, best.ended).solution,
                state_of(best.opf.network, best.ended),
            )
            warnings = tuple(dict.fromkeys([*found.warnings, *run.log.warnings]))
            found = replace(
                found, **headline(ended), history=tuple(run.log.history), warnings=warnings
            )
            found = replace(found, after=after)
        moves = as_settings(() if topology is None else gear.changes(topology))
        return replace(found, settings=(*moves, *found.settings))
