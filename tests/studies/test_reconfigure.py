"""The best radial topology, from MATPOWER cases and pandapower networks."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pytest
from helpers.cases import as_dict
from helpers.free_pv import check_in_runpp
from long.switching import disagreements

import radopf


@pytest.fixture(scope="module")
def best():
    return radopf.reconfigure("tied_feeders")


def faulted(*rows):
    network = radopf.read("tied_feeders")
    others = np.setdiff1d(np.arange(len(network.branch)), rows)
    return network.with_switches(others).with_branches(list(rows), in_service=False)


@pytest.mark.parametrize("seed", range(36))
def test_against_every_tree(seed):
    assert disagreements(seed)[1] == []


def test_the_saved_case_is_radial_and_gives_the_same_value(best, tmp_path):
    best.save(path := tmp_path / "best.m")
    assert radopf.read(path).is_radial
    assert radopf.solve(path).objective == pytest.approx(best.objective, rel=1e-6)
    assert radopf.verify("tied_feeders", path).ok
    assert best.before.cost == pytest.approx(radopf.solve("tied_feeders").objective)
    assert best.after.cost == best.objective < best.before.cost
    loaded = radopf.Result.from_dict(best.to_dict())
    assert (loaded.before, loaded.after, loaded.settings) == (
        best.before,
        best.after,
        best.settings,
    )


def test_fewer_switchings_cost_more(best):
    results = [radopf.reconfigure("tied_feeders", max_switchings=most) for most in (0, 1, 2)]
    assert [len(each.settings) for each in results] == [0, 0, 2]
    assert results[0].objective > results[2].objective >= best.objective


def test_threads_and_scip_give_the_same(best):
    assert radopf.reconfigure("tied_feeders", threads=2).history == best.history
    assert radopf.reconfigure("tied_feeders", method="scip").settings == best.settings


def test_supply_is_restored_after_a_fault(cli):
    radopf.write(faulted(6), "fault.m")
    assert "may close a switch to it" in cli("solve", "fault.m").err
    assert "no generator in service reaches" in cli("info", "fault.m").out
    found = cli("reconfigure", "fault.m", "--json", "-o", "out.json")
    assert (found.code, found.json["before"]["note"]) == (0, "some load has no supply")
    assert all(bus["in_service"] for bus in found.json["bus"])
    assert not found.json["branch"][6]["in_service"]
    assert cli("verify", "fault.m", "out.json").code == 0


@pytest.mark.parametrize(
    ("network", "most", "cause"),
    [
        (faulted(7, 8), None, "no reference bus reaches bus 9"),
        (faulted(6), 0, "needs over 0 switchings"),
        (faulted().with_switches([20]).with_branches(24, in_service=True), None, "form a loop"),
        (faulted(0, 17), None, "no topology meets the limits"),
    ],
)
def test_what_cannot_be_done_is_proven_with_its_reason(network, most, cause):
    result = radopf.reconfigure(network, max_switchings=most)
    assert (result.status, result.bound_checked) == ("infeasible", True)
    assert cause in result.diagnosis.note
    if result.diagnosis.changes:
        assert radopf.solve(result.diagnosis.apply(result.network)).status == "optimal"


def test_a_case_without_a_table_may_be_cut_off_now(cli, tmp_path):
    text = cli("examples", "tied_feeders").out.replace("mpc.switch_control", "unused")
    text += "mpc.branch(7, 11) = 0;\n"
    (tmp_path / "case.m").write_text(text)
    assert cli("reconfigure", "case.m").code == 0


def test_a_tree_without_ties_is_just_solved():
    result = radopf.reconfigure("pv_feeder")
    assert result.objective == pytest.approx(radopf.solve("pv_feeder").objective)
    assert (result.status, result.settings) == ("optimal", ())


def test_stopping_keeps_the_best_so_far():
    def interrupt(now):
        if now.objective is not None and now.lower_bound is not None:
            raise KeyboardInterrupt

    with pytest.raises(radopf.Interrupted) as stop:
        radopf.reconfigure("tied_feeders", progress=interrupt)
    result = stop.value.result
    assert (result.status, result.stopped) == ("feasible", "interrupted")
    assert radopf.verify("tied_feeders", result).ok
    assert radopf.reconfigure("tied_feeders", time_limit=1e-6).stopped == "time_limit"


def test_the_report_and_the_picture(cli, best):
    words = " ".join(cli("reconfigure", "tied_feeders", "--plot", "ties.png").out.split())
    assert all(f"branch {each.row + 1} (" in words for each in best.settings)
    assert f"losses in MW {best.before.losses:.6g} {best.after.losses:.6g}" in words
    labels = radopf.plot(best).axes[0].get_legend_handles_labels()[1]
    assert {"opened", "closed"} <= set(labels)
    assert cli("reconfigure", "tied_feeders", "--max-switchings", -1).code == 2


@pytest.fixture
def ring():
    """A cable ring from two sources, with switches at line ends and a bus coupler."""
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 6, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    for bus in (0, 5):
        pp.create_ext_grid(net, bus)
    for one, km in ((0, 9), (1, 12), (3, 2), (4, 3)):
        pp.create_line(net, one, one + 1, km, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_loads(net, buses[1:5], [0.5, 1.2, 0.1, 0.4], [0.4, 0.5, 0.1, 0.2])
    for bus, element, kind, closed in (
        (1, 1, "l", True),
        (2, 1, "l", True),
        (2, 3, "b", True),
        (4, 2, "l", False),
    ):
        pp.create_switch(net, bus, element, kind, closed=closed)
    return net


@pytest.mark.parametrize("reactive", [1, -1])
def test_pandapower_switches_against_runpp(ring, reactive):
    """The sign of the reactive load decides whether a cable is better left charging."""
    ring.load["q_mvar"] *= reactive
    losses = {}
    for states in itertools.product((False, True), repeat=4):
        if sum(not each for each in (states[0] and states[1], *states[2:])) == 1:
            (net := copy.copy(ring)).switch = ring.switch.assign(closed=states)
            pp.runpp(net, numba=False)
            losses[states] = net.res_line.pl_mw.sum()
    result = radopf.reconfigure(ring, objective="losses")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(losses.values()), rel=1e-5)
    assert radopf.verify(ring, result).ok
    check_in_runpp(ring, result)
    assert tuple(ring.switch.closed) == min(losses, key=losses.get)


def test_a_coupler_that_puts_lines_in_parallel_stays(ring):
    pp.create_line(ring, 1, 3, 12, "NA2XS2Y 1x185 RM/25 12/20 kV")
    result = radopf.reconfigure(ring, objective="losses")
    assert "stay closed: switch 2" in result.warnings[-1]
    assert result.objective <= result.before.losses * (1 + 1e-9)


def test_pandapower_files(ring, cli):
    ring.bus["min_vm_pu"] = 0.9999
    pp.to_json(ring, "ring.json")
    assert cli("reconfigure", "ring.json", "--save-repair", "repaired.json").code == 3
    assert cli("reconfigure", "repaired.json").code == 0
    with pytest.raises(radopf.InputError, match="give the pandapower network itself"):
        radopf.reconfigure(radopf.read(ring))


def least_losses_by_runpp(net, choices):
    """Over the states in which just one of these switches is open."""
    losses = []
    for opened in choices:
        (trial := copy.copy(net)).switch = net.switch.copy()
        trial.switch.loc[list(choices), "closed"] = [each != opened for each in choices]
        pp.runpp(trial, numba=False)
        losses.append(trial.res_line.pl_mw.sum())
    return min(losses)


@pytest.mark.parametrize("extra", ["coupler ahead", "line to a dead bus", "bypassed line"])
def test_switches_that_are_on_no_loop(ring, extra):
    ring.line["c_nf_per_km"] = 0.0
    bus = pp.create_bus(ring, 20, in_service=extra != "line to a dead bus")
    if extra == "line to a dead bus":
        line = pp.create_line(ring, 1, bus, 50, "NA2XS2Y 1x185 RM/25 12/20 kV")
        pp.create_switch(ring, 1, line, "l", closed=False)
    else:
        ring.ext_grid.loc[0, "bus"] = bus
        pp.create_switch(ring, bus, 0, "b")
    if extra == "bypassed line":
        pp.create_line_from_parameters(ring, bus, 0, 1, 0.1, 0.1, 0, 1)
    result = radopf.reconfigure(ring, objective="losses")
    assert result.objective == pytest.approx(least_losses_by_runpp(ring, (0, 2, 3)), rel=1e-5)
    assert result.lower_bound == pytest.approx(result.objective, rel=2e-4)
    assert radopf.reconfigure(ring, max_switchings=0).status == "optimal"


def test_voltages_without_upper_limits():
    network = radopf.read("three_bus").with_buses(vmax=np.inf)
    assert radopf.reconfigure(network, time_limit=2).objective is not None


def test_an_empty_list_of_switches_lets_nothing_move(tmp_path):
    case = as_dict("tied_feeders") | {"switch_control": []}
    radopf.write(radopf.read(case), tmp_path / "fixed.m")
    for source in (case, tmp_path / "fixed.m"):
        result = radopf.reconfigure(source)
        assert result.settings == () and "nothing can switch" in result.warnings[0]
        assert result.objective == pytest.approx(radopf.solve(case).objective, rel=1e-4)
