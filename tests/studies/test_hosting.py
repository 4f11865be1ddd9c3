"""Hosting capacity, against scans by power flow, `runpp` and OpenDSS."""

import copy
import csv
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from helpers import DATA, reference
from helpers.circuits import OpenDSS, random_script, small_circuit
from long.hosting import disagreements

import radopf
from radopf._network import ports
from radopf._studies.batch import spreading
from radopf._studies.hosting import balanced, capacity


def one_line(r=0.02, x=0.06, **limits):
    net = radopf.NetworkBuilder(base_mva=1)
    net.add_bus(1, vmin=1, vmax=1, reference=True)
    net.add_bus(2, **{"vmin": 0.9, "vmax": 1.05} | limits)
    net.add_branch(1, 2, r=r, x=x)
    net.add_gen(1, pmax=0)  # the source is free, whatever its limits
    return net.build()


def first_at(vm, r, x):
    """The least MW at which the far end of one line is at this voltage, by its quadratic."""
    return min(np.roots([r**2 + x**2, -2 * r * vm**2, vm**4 - vm**2]))


@pytest.mark.parametrize("seed", range(40))
def test_against_a_scan(seed):
    found, wrong = disagreements(seed)
    assert (found.status, wrong) == ("optimal", [])


@pytest.mark.parametrize("name", ["case33bw_rated", "case33bw_tap", "case69_light"])
def test_reference_cases(name):
    if not (path := reference.FOLDER / "hosting" / f"{name}.m").exists():
        pytest.skip(reference.MISSING)
    with path.with_suffix(".csv").open() as file:
        right = {int(row["bus"]): float(row["capacity"]) for row in csv.DictReader(file)}
    found = radopf.hosting(path, max_mw=50, jobs=1)
    assert found.status == "optimal"
    assert {bus.id: bus.capacity for bus in found.buses} == pytest.approx(right, rel=1e-4)
    assert all((bus.upper_bound is None) == (right[bus.id] == 50) for bus in found.buses)


@pytest.mark.parametrize("vmax", [1.05, 1.054, 1.05409])
def test_a_plant_passes_through_every_output_on_its_way_up(vmax):
    """The voltage peaks at 1.054093 and falls again, so the greatest injection is no capacity."""
    network = one_line(vmax=vmax)
    opf = radopf.OPF(network.with_gens(0, pmin=-np.inf, pmax=np.inf))
    output = opf.model.variable("output", 1, lower=0, upper=100)
    opf.inject([2], p=output)
    opf.model.minimize(-output.sum())
    (bus,), right = radopf.hosting(network).buses, first_at(vmax, 0.02, 0.06)
    assert -opf.solve().objective > 1.5 * right
    assert bus.capacity <= right * (1 + 1e-5) and right <= bus.upper_bound
    assert bus.capacity == pytest.approx(right, rel=1e-4) and bus.limit.field == "vmax"


def test_only_the_proof_between_power_flows_finds_a_narrow_breach(monkeypatch):
    network = one_line(vmax=1.05409).with_buses(2, vmin=0.5)
    monkeypatch.setattr("radopf._studies.hosting.path._FIRST_SHIFT", 10)
    assert radopf.hosting(network, max_mw=9).buses[0].capacity < 6
    monkeypatch.setattr(ports.PortNetwork, "radii", lambda _, start, __: np.zeros(len(start.value)))
    assert radopf.hosting(network, max_mw=9).buses[0].capacity == 9


def test_the_true_power_flows_lie_within_the_radii():
    from radopf._studies.hosting.balanced import BalancedHost
    from radopf._studies.hosting.host import NewUnit

    network = radopf.read("pv_feeder").with_load_shares(p_current=0.3, q_impedance=0.5)
    host, place, tightest = BalancedHost(network, NewUnit()), np.array([20]), 0.0
    linear = host.network(())
    for mw in (0.1, 1, 5, 10):
        ends = [host.drive(host.present._replace(mw=each), place) for each in (0, mw)]
        start, end = map(linear.flow, ends)
        radii = linear.radii(start, end)
        for share in np.linspace(0, 1, 9):
            line = start.value + share * (end.value - start.value)
            off = np.abs(linear.flow(ends[0].towards(ends[1], share)).value - line)
            tightest = max(tightest, (off / radii).max())
    assert 0.2 < tightest <= 1


def test_a_gap_between_two_taps_ends_the_capacity():
    """The second position suits only higher outputs, and none suits those between."""
    network = one_line(0.05, 0.01, vmin=0.99, vmax=1.01)
    far, near = (
        network.with_taps(0, ratio_min=1, ratio_max=most, positions=2) for most in (1.03, 1.015)
    )
    assert radopf.hosting(far).buses[0].capacity == pytest.approx(
        first_at(1.01, 0.05, 0.01), rel=1e-4
    )
    assert radopf.hosting(near).buses[0].capacity > 2 * first_at(1.01, 0.05, 0.01)


def test_reactive_power_and_a_voltage_that_is_held():
    def mw(network, **unit):
        (bus,) = radopf.hosting(network, 2, **unit).buses
        assert bus.status == "optimal"
        return bus.capacity

    network = one_line(0.05, 0.03)
    inject, absorb, free = (
        mw(network, power_factor=0.95, reactive=it) for it in ("inject", "absorb", "free")
    )
    assert inject < mw(network) < absorb == pytest.approx(free, rel=2e-4)
    held = mw(network.with_buses(2, vmin=1, vmax=1), power_factor=0.4, reactive="free", max_mw=0.3)
    assert held == 0.3


def test_a_collapse_is_named():
    (bus,) = radopf.hosting(one_line(vmin=0.3), load=True).buses
    nose = 1 / (2 * (0.02 + np.hypot(0.02, 0.06)))
    assert nose * (1 - 1e-3) < bus.capacity <= nose <= bus.upper_bound
    assert bus.limit is None and "collapses" in bus.message


@pytest.mark.parametrize("load", [False, True])
def test_runpp_keeps_the_limits_just_under_and_breaks_one_just_over(load):
    def worst(index, mw):
        work = copy.deepcopy(net)
        (pp.create_load if load else pp.create_sgen)(work, index, mw)
        pp.runpp(work, numba=False, tolerance_mva=1e-10)
        vm = work.res_bus.vm_pu[1:]
        loading = max(work.res_line.loading_percent.max(), work.res_trafo.loading_percent.max())
        return max(vm.max() - 1.05, 0.9 - vm.min(), loading / 120 - 1)

    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    found = radopf.hosting(net, [1, 6, "Bus 13"], load=load, vmin=0.9, vmax=1.05, max_loading=120)
    assert found.status == "optimal" and [bus.id for bus in found.buses] == [1, 6, 13]
    for bus in found.buses:
        assert worst(bus.id, bus.capacity) < 0 < worst(bus.id, bus.upper_bound)


def opendss_violation(path, bus, nodes, mw, is_delta=()):
    it = OpenDSS(path)
    for k, pair in enumerate(nodes):
        law = "model=1 Vminpu=0.01 Vlowpu=0.001 Vmaxpu=99 kvar=0"
        it.circuit.SetActiveBus(bus)
        kv = it.circuit.ActiveBus.kVBase
        it.run(
            f"New Load.new{k} bus1={bus}.{pair} phases=1 kV={kv} kW={-1e3 * mw / len(nodes)} {law}"
        )
    assert it.solve()
    return it.violation(is_delta)


@pytest.mark.parametrize(
    ("kind", "pairs"),
    [("wye", "1 2 3"), ("four_wire", "1.4 2.4 3.4"), ("delta", "1.2 2.3 3.1")],
)
@pytest.mark.parametrize(("phase", "load"), [(None, False), (2, False), (1, True)])
def test_opendss_keeps_the_limits_just_under_and_breaks_one_just_over(
    kind, pairs, phase, load, tmp_path
):
    limits = "Edit Vsource.source pu=1\nSet NormVminpu=0.85 NormVmaxpu=1.015\n"
    (path := tmp_path / "c.dss").write_text(random_script(3, kind, units=0) + limits)
    (bus,) = radopf.hosting(path, "b0", phase=phase, load=load).buses
    nodes, sign = pairs.split()[phase - 1 : phase] if phase else pairs.split(), -1 if load else 1
    under, over = (
        opendss_violation(path, "b0", nodes, sign * mw, kind == "delta" or ())
        for mw in (bus.capacity, bus.upper_bound)
    )
    assert bus.status == "optimal" and under < 0 < over


def test_a_circuits_inverters_add_capacity(tmp_path):
    path = small_circuit(tmp_path, "Edit PVSystem.roof Pmpp=8")
    plain, freed = (radopf.hosting(path, "c", control=it).buses[0] for it in (None, "inverters"))
    assert plain.status == freed.status == "optimal" and freed.capacity > 1.02 * plain.upper_bound


def test_scenarios_give_the_least_capacity_and_its_step():
    network, scales = radopf.read("village", vmax=1.03), [1.0, 0.4, 0.9, 0.4, 1.2]
    found = radopf.hosting(network, scenarios={"load_scale": scales}, labels="abcde")
    alone = radopf.hosting(network.with_scaled_load(0.4, 0.4))
    assert {(bus.status, bus.step, bus.label) for bus in found.buses} == {("optimal", 2, "b")}
    right = [bus.capacity for bus in alone.buses]
    assert [bus.capacity for bus in found.buses] == pytest.approx(right, rel=1e-4)
    broken = radopf.hosting(network, scenarios={"load_scale": [1, 3]})
    assert (broken.status, broken.step) == ("infeasible", 2) and broken.violations


def test_a_network_outside_its_limits_says_where(cli):
    assert "bus 29   Vmax" in cli("hosting", "pv_feeder", "--plot", "a.png", code=3).out
    found = cli("hosting", "rooftops", "--json", "--plot", "b.png", code=3).json
    assert (
        found["violations"][0]["name"].startswith("node pole")
        and found["buses"][0]["capacity"] == 0
    )


def test_workers_give_the_same_and_a_bad_bus_costs_its_own_row(monkeypatch):
    def solve(search):
        assert search._place[0] != 3, "spoilt"
        return usual(search)

    alone, usual = radopf.hosting("village", jobs=1), capacity.CapacitySearch.solve
    monkeypatch.setattr(spreading, "_WARM_UP", 0)
    assert radopf.hosting("village", jobs=2).buses == alone.buses
    monkeypatch.setattr(capacity.CapacitySearch, "solve", solve)
    spoilt = radopf.hosting("village", jobs=1)
    assert [bus.status for bus in spoilt.buses].count("error") == 1 and spoilt.status == "feasible"


def test_ctrl_c_keeps_the_finished_buses():
    def progress(done, _):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(radopf.Interrupted) as stop:
        radopf.hosting("village", jobs=1, progress=progress)
    assert [bus.status for bus in stop.value.result.buses] == ["optimal"] * 3 + ["unknown"] * 4


def test_the_files(cli):
    Path("mine.csv").write_text(cli("examples", "village").out.replace("Mill", "=Mill"), "utf-8")
    found = cli(
        "hosting", "mine.csv", "--max", 6, "--json", "-o", "h.csv", "--plot", "h.svg", code=0
    ).json
    assert (
        found["buses"][0] | {"capacity": 6, "upper_bound": None, "limit": None} == found["buses"][0]
    )
    rows = list(csv.DictReader(Path("h.csv").read_text("utf-8-sig").splitlines()))
    assert rows[0]["name"] == "'=Mill" and "rating" in rows[-1]["limit"]
    assert [float(row["capacity"]) for row in rows] == [bus["capacity"] for bus in found["buses"]]
    cli("hosting", "mine.csv", "--max", 6, "-o", "h.json")
    assert radopf.Hosting.load("h.json").to_dict()["buses"] == found["buses"]
    assert "input" in cli("hosting", "mine.csv", "-o", "mine.csv", code=2).err


def test_the_stored_sample_opens():
    found = radopf.Hosting.load(DATA / "format1_hosting.json")
    assert found.buses[4].capacity == pytest.approx(1.958, abs=1e-3)
    assert found.buses[4].limit.field == "vmax" and len(found.to_pandas()) == 7
    with (DATA / "format1_hosting.csv").open(encoding="utf-8-sig") as file:
        assert set(next(csv.reader(file))) <= set(found.to_pandas())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("village", "--bus", "99"), "there is no bus 99"),
        (("village", "--bus", "Substation"), "is a source"),
        (("village", "--phase", "1"), "only in an OpenDSS circuit"),
        (("rooftops", "--phase", "7"), "has no phase 7"),
        (("village", "--power-factor", "1.2"), "at most 1"),
        (("village", "--reactive", "free"), "needs a power factor"),
        (("village", "--max", "0"), "positive number of MW"),
        (("village", "-o", "x.m"), ".json or .csv"),
    ],
)
def test_bad_input(arguments, cause, cli):
    assert cause in cli("hosting", *arguments, code=2).err


def test_a_unit_without_a_pmax_and_a_network_too_large_are_refused(monkeypatch):
    with pytest.raises(radopf.InputError, match="gen 2 at bus 25 'PV' needs a finite Pmax"):
        radopf.hosting(radopf.read("tied_feeders").with_gens(1, pmax=np.inf))
    monkeypatch.setattr(ports, "MAX_ENTRIES", 100)
    with pytest.raises(radopf.InputError, match="too large for hosting"):
        radopf.hosting("tied_feeders")


def test_a_device_that_the_safe_side_does_not_model_is_refused(monkeypatch):
    monkeypatch.setattr(balanced, "_MODELLED", balanced._MODELLED - {"inverters"})
    with pytest.raises(radopf.InputError, match="hosting does not model inverters"):
        radopf.hosting(radopf.read("village").with_inverters(0, mva=50), jobs=1)
