"""Restoration after faults, against every state of the switches and against `runpp`."""

import copy
import csv
import itertools
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from helpers import DATA, reference
from long.restoration import disagreements

import radopf
from radopf._studies.batch import spreading
from radopf._studies.restoration import plans, site


@pytest.mark.parametrize("seed", [*range(40), 107, 175])
def test_against_every_state(seed):
    assert disagreements(seed)[1] == []


def test_the_reference_case():
    if not (path := reference.FOLDER / "restore" / "case33bw_faults.m").exists():
        pytest.skip(reference.MISSING)
    with path.with_suffix(".csv").open() as file:
        right = {int(row["branch"]): float(row["unserved"]) for row in csv.DictReader(file)}
    found = radopf.restore(path, each_fault=True, jobs=1)
    assert found.status == "optimal"
    assert {each.branch: each.unserved for each in found.faults} == pytest.approx(right)
    assert [each.unserved for each in found.faults] == pytest.approx(sorted(right.values())[::-1])


@pytest.mark.parametrize("fault", [1, 7, 18])
def test_the_screen_changes_no_answer(fault, monkeypatch):
    def outcome():
        found = radopf.restore("tied_feeders", fault, vmin=0.985, max_switchings=3)
        return found.status, round(found.unserved, 9), found.switchings

    screened, ranges = outcome(), site.feeder_ranges
    monkeypatch.setattr(site, "feeder_ranges", lambda *it: ranges(*it)._replace(valid=False))
    assert screened == outcome() and screened[0] == "optimal"


def ring(km=2.0, charging=0.0):
    """Five buses on a ring that is open between 2 and 3. Lines 1 and 2 have two switches each."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    for k, length in enumerate((2, 2, 2, 2, km)):
        pp.create_line_from_parameters(
            net, k, (k + 1) % 5, length, 0.4, 0.3, charging, 0.4, name=f"L{k}"
        )
    for bus, line in ((0, 0), (1, 1), (2, 1), (2, 2), (3, 2), (4, 3), (0, 4)):
        pp.create_switch(net, bus, line, "l", closed=(bus, line) != (3, 2))
    for bus, mw in enumerate((1.0, 1.5, 0.5, 0.2), start=1):
        pp.create_load(net, bus, mw, mw / 4)
    return net


def served_in_runpp(net, closed, fault):
    """None if it loops, feeds the faulted line, or breaks a limit."""
    work = copy.deepcopy(net)
    work.switch["closed"] = closed
    if all(closed):
        return None
    try:
        pp.runpp(work, numba=False)
    except pp.LoadflowNotConverged:
        return None
    is_fed = work.res_line.loc[fault, ["vm_from_pu", "vm_to_pu"]].notna().any()
    return None if is_fed or work.res_bus.vm_pu.min() < 0.9 else work.res_load.p_mw.sum()


@pytest.mark.parametrize(("km", "fault"), [(2, 1), (30, 0), (60, 4)])
def test_against_runpp_on_the_states_of_the_switches(km, fault):
    net = ring(km, charging=250)
    found, now = radopf.restore(net, fault), net.switch.closed.to_numpy()
    ranked = []
    for moved in (
        it for count in range(4) for it in itertools.combinations(range(len(now)), count)
    ):
        if (
            served := served_in_runpp(net, now ^ np.isin(range(len(now)), moved), fault)
        ) is not None:
            ranked.append((round(3.2 - served, 9), len(moved)))
    assert (found.status, round(found.unserved, 9), found.switchings) == ("optimal", *min(ranked))
    assert radopf.verify(net, found).ok
    found.to_pandapower(net)
    assert net.res_load.p_mw.sum() == pytest.approx(3.2 - found.unserved)


def test_pandapowers_lines_go_by_index_element_or_name():
    found = [radopf.restore(ring(), fault) for fault in (1, "line 1", "l1", "2-1", [1, "L1"])]
    assert {each.faulted for each in found} == {("line 1 'L1'",)}
    assert [(move.row, move.after) for move in found[0].settings] == [(1, 0), (2, 0), (4, 1)]


def test_a_spur_that_is_cut_off_does_not_cost_the_rest_their_plan():
    net = ring()
    pp.create_line_from_parameters(net, 2, spur := pp.create_bus(net, 20), 1, 0.4, 0.3, 0, 0.4)
    pp.create_load(net, spur, 0.1)
    net.line.loc[[1, 5], "in_service"] = False
    assert "radopf restore" in radopf.reconfigure(net).diagnosis.note
    found = radopf.restore(net)
    assert found.dark == (radopf.DarkArea(buses=(spur,), unserved=0.1, cause="cut_off"),)
    assert [(move.row, move.after) for move in found.settings] == [(4, 1)]


def test_a_bus_switch_isolates_a_spur():
    net = ring()
    near, far = pp.create_buses(net, 2, 20)
    pp.create_switch(net, 1, near, "b")
    line = pp.create_line_from_parameters(net, near, far, 1, 0.4, 0.3, 0, 0.4)
    pp.create_load(net, far, 0.3)
    found = radopf.restore(net, line)
    assert (found.unserved, [move.row for move in found.settings]) == (0.3, [7])


def test_priorities_choose_who_stays_dark_and_the_limit_is_named():
    plain = radopf.restore("tied_feeders", 7, vmin=0.985)
    (area,) = plain.dark
    assert area.cause == "limit" and area.limit.field == "vmin" and area.limit.value < 0.985
    urgent = radopf.restore("tied_feeders", 7, vmin=0.985, priorities={area.buses[0]: 100})
    assert urgent.status == "optimal" and urgent.unserved > plain.unserved
    assert area.buses[0] not in urgent.dark[0].buses


def test_few_switchings_and_free_taps():
    def unserved(network=None, **options):
        return radopf.restore(network or "tied_feeders", 1, vmin=0.985, **options).unserved

    assert radopf.restore("tied_feeders", 1, max_switchings=0).status == "infeasible"
    assert radopf.restore("tied_feeders", 1, max_switchings=1).dark[0].cause == "max_switchings"
    assert unserved(max_switchings=2) > unserved(max_switchings=5) > unserved()
    tapped = radopf.read("tied_feeders").with_taps(
        [6, 17], ratio_min=0.97, ratio_max=1, positions=4
    )
    assert unserved(tapped) == 0


def test_everything_dark(cli):
    radopf.write(radopf.read("tied_feeders").with_switches([24]), "fixed.m")
    shown = cli("restore", "fixed.m", "--fault", 3, "-o", "x.m", "--plot", "x.png", code=0).out
    assert "5.21 MW" in shown and "the fault is in this section" in shown


def test_a_time_limit_leaves_a_verified_plan_that_claims_no_proof(monkeypatch):
    monkeypatch.setattr(plans.Planner, "_has_time", lambda it: it._searched < 2)
    found = radopf.restore("tied_feeders", 1, vmin=0.985)
    assert found.status == "feasible" and found.lower_bound == 0 < found.unserved
    assert radopf.verify(radopf.read("tied_feeders", vmin=0.985), found).ok


def test_a_solve_without_a_verdict_costs_the_proof(monkeypatch):
    def undecided(solve, run):
        return (
            usual(solve, run)
            if (~solve._opf.network.bus.in_service).any()
            else solve._ended(run, "stalled")
        )

    usual = plans.Solve.run
    monkeypatch.setattr(plans, "Solve", type("Undecided", (plans.Solve,), {"run": undecided}))
    found = radopf.restore("village", 2)
    assert found.status == "feasible" and found.lower_bound == 0 < found.unserved


def test_the_best_plans_neighbours_reach_further_than_the_full_search(monkeypatch):
    def unserved():
        return radopf.restore("tied_feeders", 1, vmin=0.985).unserved

    best = unserved()
    monkeypatch.setattr(plans.Planner, "_has_time", lambda it: it._searched < 7)
    alone = unserved()
    monkeypatch.setattr(plans, "_HARD", 0)
    monkeypatch.setattr(plans, "_GROWTH", 0.01)
    assert best <= unserved() < alone


def test_faults_in_one_section_share_their_work_and_workers_give_the_same(monkeypatch):
    network, totals = radopf.read("tied_feeders").with_switches([0, 3, 6, 17, 24, 25]), set()
    alone = radopf.restore(network, each_fault=True, jobs=1, progress=lambda _, of: totals.add(of))
    assert (len(alone.faults), totals) == (24, {8})
    monkeypatch.setattr(spreading, "_WARM_UP", 0)
    assert radopf.restore(network, each_fault=True, jobs=2).faults == alone.faults


def test_a_bad_fault_costs_its_own_row(monkeypatch, cli):
    def solve(planner):
        assert planner._outage.lost_links != {2}, "spoilt"
        usual(planner)

    usual = plans.Planner.solve
    monkeypatch.setattr(plans.Planner, "solve", solve)
    first, *rest = cli("restore", "village", "--each-fault", "-j", 1, "--json", code=4).json[
        "faults"
    ]
    assert (first["branch"], first["status"]) == (3, "error")
    assert {each["status"] for each in rest} == {"optimal"}


def test_the_files(cli):
    options = "tied_feeders", "--vmin", 0.985, "--max-switchings", 4
    one = cli(
        "restore", *options, "--fault", "7,18", "--json", "-o", "one.json", "--plot", "a.png"
    ).json
    assert one.keys() >= cli("reconfigure", "tied_feeders", "--json").json.keys()
    assert radopf.Result.load("one.json").to_dict() == one and len(one["faulted"]) == 2
    cli("verify", "tied_feeders", "one.json", "--vmin", 0.985, code=0)
    every = cli(
        "restore", *options, "--each-fault", "--json", "-o", "all.json", "--plot", "b.png"
    ).json
    assert radopf.Faults.load("all.json").to_dict() == every
    cli("restore", *options, "--each-fault", "-o", "all.csv", code=0)
    assert "open branch 1 (1-2); " in Path("all.csv").read_text("utf-8-sig").splitlines()[1]


def test_the_stored_samples_open():
    one, every = (
        radopf.Result.load(DATA / "format1_restoration.json"),
        radopf.Faults.load(DATA / "format1_faults.json"),
    )
    assert one.unserved == pytest.approx(0.07) and one.dark[0].limit.field == "vmin"
    assert "Left dark" in one._repr_html_()
    assert every.faults[0].dark and every.faults[0].settings[0].field == "closed"
    with (DATA / "format1_faults.csv").open(encoding="utf-8-sig") as file:
        assert set(next(csv.reader(file))) <= set(every.to_pandas())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("tied_feeders", "--fault", "0"), "a row from 1 to 28"),
        (("tied_feeders", "--fault", "2-9"), "is no branch"),
        (("tied_feeders", "--fault", "1", "--each-fault"), "not both"),
        (("tied_feeders", "--priority", "5"), "BUS=WEIGHT"),
        (("tied_feeders", "--priority", "5=-1"), "0 or more"),
        (("tied_feeders", "--priority", "99=2"), "there is no bus 99"),
        (("rooftops", "--fault", "1"), "is an OpenDSS circuit"),
    ],
)
def test_bad_input(arguments, cause, cli):
    assert cause in cli("restore", *arguments, code=2).err


def test_one_opening_may_mend_a_feeder_by_cutting_off_an_empty_bus():
    net = radopf.NetworkBuilder(base_mva=10)
    net.add_bus(1, vmin=1, vmax=1, reference=True)
    net.add_gen(1)
    for bus, mw, vmin in ((2, 2, 0.9), (3, 2, 0.9), (4, 0, 0.97)):
        net.add_bus(bus, pd=mw, vmin=vmin)
    for ends, r in (((1, 2), 0.1), ((1, 3), 0.1), ((3, 4), 0.1), ((2, 3), 0.1)):
        net.add_branch(*ends, r=r, x=0.01)
    found = radopf.restore(net.build().with_branches(3, in_service=False), 1, max_switchings=3)
    assert (found.status, found.unserved, found.switchings) == ("optimal", 0, 3)


def test_parallel_lines_open_together_and_one_may_carry_on():
    def plan(fault, **options):
        found = radopf.restore(net, fault, **options)
        assert found.status == "optimal" and radopf.verify(net, found, **options).ok
        return round(found.unserved, 9), found.switchings

    net = ring(charging=250)
    twin = pp.create_line_from_parameters(net, 1, 0, 2, 0.4, 0.3, 250, 0.4)
    spur = pp.create_line_from_parameters(net, 1, pp.create_bus(net, 20), 1, 0.4, 0.3, 0, 0.4)
    for bus, line in ((1, 0), (0, twin), (1, twin)):
        pp.create_switch(net, bus, line, "l")
    assert plan(twin) == (0, 2)
    net.line.loc[[0, twin], "max_i_ka"] = 0.05
    assert plan(twin, max_loading=100) == (0, 4)
    assert plan(spur) == (1, 4)


def test_a_transformers_breaker_isolates_it():
    net = pandapower.networks.create_cigre_network_mv()
    found = radopf.restore(net, "trafo 0")
    assert [(move.row, move.after) for move in found.settings] == [(6, 0)]
    assert found.unserved == pytest.approx(net.load.p_mw[net.load.bus < 12].sum())


@pytest.mark.parametrize("suffix", [".m", ".json"])
def test_a_plan_without_generation_holds_at_night(cli, suffix):
    sunny = radopf.read("village").with_buses([2, 3, 4, 5, 6, 7, 8], vmin=0.92)
    Path("pv.csv").write_text("Bus,PV (kW)\nDairy,1500\n")
    Path("lines.csv").write_text(cli("examples", "village").out, "utf-8")
    cli("convert", "lines.csv", "pv.csv", "--vmin", 0.92, "-o", f"mine{suffix}", code=0)
    fault = "restore", f"mine{suffix}", "--fault", "1-2", "--json"
    by_day, by_night = cli(*fault).json, cli(*fault, "--without-generation").json
    assert by_day["unserved"] < by_night["unserved"] == radopf.restore(sunny, "1-2").unserved
    assert any("--without-generation" in each for each in by_day["warnings"])
    assert not any("--without-generation" in each for each in by_night["warnings"])


def test_a_plan_names_its_buses(cli):
    shown = cli("restore", "village", "--fault", 1, "--vmin", 0.95).out
    assert "open branch 1 (1-2) from 1 'Substation' to 2 'Mill'" in shown
    assert "2 'Mill'" in shown.partition("Left dark")[2]
