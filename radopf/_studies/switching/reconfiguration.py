"""One reconfiguration from start to finish: the present state, the search, and the report."""

from dataclasses import replace

import numpy as np

from radopf._backends.interrupts import raise_if_pressed
from radopf._engines.relaxation import Relaxed
from radopf._engines.run import Bracket, Log, Run
from radopf._errors import InputError, ModelError
from radopf._formats.pandapower.reader import LEFT_OUT
from radopf._formulations.opf import CoordinatesName, Formulation, ObjectiveName, kind_of
from radopf._network.figures import extreme_buses
from radopf._network.loops import Loops
from radopf._network.network import Network, grid_of, origin_of
from radopf._network.switchgear import Switchgear
from radopf._network.validation import island_faults, listed
from radopf._results.solution import Diagnosis, Setting, Solution, State, Stop
from radopf._solve.assembly import Ended, assemble, headline, without_point
from radopf._solve.driver import Solve
from radopf._solve.options import Options
from radopf._solve.tables import by_row
from radopf._solve.verification import case_cost
from radopf._studies.diagnosis import diagnose
from radopf._studies.switching.exchange import Exchange
from radopf._studies.switching.search import TopologySearch
from radopf._studies.switching.topologies import Topologies, Topology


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
        if len(grid_of(gear.closed).devices.taps.entries.changer):
            cause = "a tap with a table or a second changer cannot move in a reconfiguration"
            advice = "name the taps that may, as in --control taps:0"
            raise InputError(f"{cause}: {advice}", origin_of(gear.closed).source)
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
            before = self._present_state()
            if cause := self._why_no_topology():
                self._run.prove(np.inf)
                why = Diagnosis(note=cause)
            else:
                parts = self._gear, self._loops, self._exchange, self._topologies
                TopologySearch(*parts, self._objective, self._run).solve(self._options.threads)
            if self._run.bracket.bound == np.inf and diagnosed and why is None:
                shown, why = self._diagnosis()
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
                _state(best.opf.network, best.ended),
            )
            warnings = tuple(dict.fromkeys([*found.warnings, *run.log.warnings]))
            found = replace(
                found, **headline(ended), history=tuple(run.log.history), warnings=warnings
            )
            found = replace(found, after=after)
        moves = (
            Setting(
                element=kind,
                row=row,
                buses=buses,
                field="closed",
                device=row,
                before=float(was),
                after=float(not was),
            )
            for kind, row, buses, was in (() if topology is None else gear.changes(topology))
        )
        return replace(found, settings=(*moves, *found.settings))

    def _present_state(self) -> State:
        """At its first good dispatch. If it has none, at one that ignores limits on the grid."""
        network, bus = self._gear.present, self._gear.present.bus
        if island_faults(bus, grid_of(network).topology):
            return State(within_limits=False, note="some load has no supply")
        held, note = bus.vmin == bus.vmax, ""
        for within_limits in (True, False):
            opf, limits = (
                Formulation(network, objective=self._objective),
                replace(self._run.limits, node_limit=1),
            )
            try:
                ended = Solve(opf, Options(method="tree"), limits=limits).run()
            except (InputError, ModelError):  # a fault of the case shows in the search too
                break
            if ended.run.bracket.best:
                return replace(_state(network, ended), within_limits=within_limits, note=note)
            if ended.run.bracket.bound < np.inf:  # so it is not proven that there is none
                note = "no dispatch within the limits was found"
            band = {"vmin": np.where(held, bus.vmin, 0.5), "vmax": np.where(held, bus.vmax, 1.5)}
            network = network.with_buses(**band).with_branches(rate=np.inf)
        return State(within_limits=False, note="no operating point was found")


def _state(network: Network, ended: Ended) -> State:
    assert ended.run.bracket.best
    grid, point = grid_of(network), ended.run.bracket.best.evidence[0]
    vm = by_row(grid.topology.buses, len(network.bus), point.vm, np.nan)
    low, high = extreme_buses(network, vm)
    return State(
        cost=case_cost(network, point) if network.p_cost else None,
        losses=grid.losses(point) * grid.base,
        vm_min=float(vm[low]),
        vm_max=float(vm[high]),
    )
