"""Unbalanced circuits, against OpenDSS, enumeration and the balanced solver."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from helpers.circuit_checks import opendss_faults, random_circuit_faults
from helpers.circuits import OpenDSS, small_circuit

import radopf
from radopf._solve import circuit_bound

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("by_prices", [True, False])
def test_no_bound_is_above_a_point_that_opendss_finds(seed, by_prices, tmp_path, monkeypatch):
    """The bound from prices would leave the search little to do, so it is also switched off."""
    if not by_prices:
        monkeypatch.setattr(circuit_bound, "MAX_PORTS", 0)
    result, _, faults = random_circuit_faults(seed, tmp_path, samples=8)
    assert faults == [] and result.status in ("optimal", "infeasible") and result.bound_checked


@pytest.mark.parametrize("objective", ["cost", "losses"])
def test_a_balanced_circuit_has_the_balanced_optimum(objective, tmp_path):
    kv, ohms = 11.0, {(1, 2): 2 + 1.5j, (2, 3): 3 + 2j, (2, 4): 4 + 1.5j}
    loads, pv = {2: 0.3 + 0.1j, 3: 0.2 + 0.1j, 4: 0.4 + 0.2j}, {3: 2.0, 4: 1.5}
    script = [f"New Circuit.c bus1=1 basekV={kv} pu=1.02 r1=0 x1=1e-6 r0=0 x0=1e-6"]
    for (a, b), z in ohms.items():
        own = f"r1={z.real} x1={z.imag} r0={3 * z.real} x0={3 * z.imag} c1=0 c0=0"
        script.append(f"New Line.l{b} bus1={a} bus2={b} {own}")
    for bus, s in loads.items():
        script.append(f"New Load.d{bus} bus1={bus} kV={kv} kW={1e3 * s.real} kvar={1e3 * s.imag}")
    for bus, mw in pv.items():
        size = f"Pmpp={1e3 * mw} kVA={1.2e3 * mw} kvarMax=200 kvarMaxAbs=200"
        script.append(f"New PVSystem.p{bus} bus1={bus} kV={kv} {size}")
    (path := tmp_path / "balanced.dss").write_text("\n".join(script))

    bus = [[1, 3, 0, 0, 0, 0, 1, 1.02, 0, kv, 1, 1.02, 1.02]]
    bus += [[k, 1, s.real, s.imag, 0, 0, 1, 1, 0, kv, 1, 1.05, 0.95] for k, s in loads.items()]
    gen = [[1, 0, 0, 99, -99, 1.02, 1, 1, 99, -99]]
    gen += [[k, 0, 0, 0.2, -0.2, 1, 1, 1, mw, 0] for k, mw in pv.items()]
    branch = [[*k, z.real / kv**2, z.imag / kv**2, *[0] * 6, 1, -360, 360] for k, z in ohms.items()]
    cost = [[2, 0, 0, 2, price, 0] for price in (1, 0, 0)]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": cost}
    case = {"baseMVA": 1, **{name: np.array(rows, dtype=float) for name, rows in tables.items()}}

    balanced = radopf.solve(case, objective=objective)
    result = radopf.solve(path, objective=objective, control="inverters")
    assert result.status == balanced.status == "optimal" and result.curtailed > 0.1
    assert result.objective == pytest.approx(balanced.objective, rel=1e-5)
    assert result.gen.pg == pytest.approx(balanced.gen.pg[1:], abs=1e-4)
    assert np.nanmax(result.bus.unbalance) < 1e-7


BANK = """
Edit Line.ab bus1=r
New Transformer.r1 phases=1 buses=[a.1 r.1] kVs=[0.23 0.23] kVAs=[90 90] XHL=0.1 %LoadLoss=0.05
~ wdg=2 MinTap=0.96 MaxTap=1.04 NumTaps=2
New Transformer.r2 like=r1 buses=[a.2 r.2]
New Transformer.r3 like=r1 buses=[a.3 r.3]
New RegControl.r1 transformer=r1 winding=2 enabled=no
New RegControl.r2 transformer=r2 winding=2 enabled=no
New RegControl.r3 transformer=r3 winding=2 enabled=no
New Capacitor.c bus1=b kV=0.4 kvar=[6 6] numsteps=2
CalcVoltageBases
"""


@pytest.mark.parametrize("is_ganged", [False, True])
def test_taps_and_steps_are_the_best_of_trying_them(is_ganged, tmp_path):
    tried = {}
    for taps in itertools.product((0.96, 1.0, 1.04), repeat=3):
        for states in ([0, 0], [1, 0], [1, 1]) if len(set(taps)) == 1 or not is_ganged else ():
            edits = [f"Edit Transformer.r{k + 1} wdg=2 tap={tap}" for k, tap in enumerate(taps)]
            path = small_circuit(
                tmp_path, "\n".join([BANK, *edits, f"Capacitor.c.states={states}"])
            )
            tried[*taps, *states] = radopf.solve(path, diagnose=False).objective or np.inf
    path = small_circuit(tmp_path, BANK)
    result = radopf.solve(path, control=["taps", "shunts"] + ["ganged"] * is_ganged)
    chosen = tuple(round(each.after, 9) for each in result.settings)
    assert result.status == "optimal" and opendss_faults(path, result, tmp_path) == []
    assert result.objective == pytest.approx(tried[chosen], rel=1e-6)
    assert result.objective == pytest.approx(min(tried.values()), rel=1e-4)
    assert (len(set(chosen[:3])) == 1) == is_ganged


def test_an_infeasible_circuit_names_the_phase_and_its_miss(tmp_path, cli):
    path = small_circuit(tmp_path, "Disable PVSystem.roof\nEdit Load.home kW=25")
    (theirs := OpenDSS(path)).solve()
    voltages = theirs.phase_voltages()
    result = radopf.solve(path)
    worst = result.diagnosis.changes[0]
    assert (result.status, result.bound_checked, worst.field) == ("infeasible", True, "vmin")
    assert worst.value == pytest.approx(voltages["c.2"], abs=1e-5) and voltages["c.2"] < 0.92
    assert "node c.2" in cli("solve", path, code=3).out
    assert radopf.solve(path, vmin=worst.value - 1e-5).status == "optimal"


@pytest.mark.parametrize("objective", ["cost", "losses"])
@pytest.mark.parametrize("more", ["", "Edit LineCode.cable c1=0 c0=0\nBatchEdit Line..* c1=0 c0=0"])
def test_a_circuit_without_any_load(more, objective, tmp_path):
    path = small_circuit(tmp_path, f"Set LoadMult=0\nDisable PVSystem.roof\n{more}")
    result = radopf.solve(path, objective=objective, time_limit=10)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-8))


def test_a_law_that_no_polynomial_follows_is_not_searched(tmp_path):
    """The source's bus has no limits, so this load's voltage has a wide range."""
    (path := tmp_path / "steep.dss").write_text(
        "New Circuit.c basekV=0.4 MVAsc3=0.1 MVAsc1=0.1\n"
        "New Line.l bus1=sourcebus bus2=b r1=0.1 x1=0.1 r0=0.1 x0=0.1\n"
        "New Load.steep bus1=sourcebus kV=0.4 kW=2 model=4 CVRwatts=-6\n"
        "New Load.low like=steep bus1=sourcebus kV=0.22 kW=0.01\n"
        "New PVSystem.p bus1=b kV=0.4 Pmpp=9 kVA=12"
    )
    result = radopf.solve(path, control="inverters", time_limit=10)
    assert result.nodes == 0 and result.status in ("feasible", "unknown")
    assert any("exponent is too steep" in each for each in result.warnings)


def test_a_load_that_sits_on_its_own_vmaxpu(tmp_path):
    result, _, faults = random_circuit_faults(2051, tmp_path, samples=2, starts=0)
    assert faults == [] and np.nanmax(result.node.vm) == pytest.approx(1.05)


@pytest.mark.parametrize("kva", [1e6, 1e9])
def test_a_placeholder_rating_loosens_no_tolerance(kva, tmp_path):
    def solved(size):
        more = f"Edit PVSystem.roof kVA={size} kvarMax={size} kvarMaxAbs={size} %CutIn=0 %CutOut=0"
        return radopf.solve(small_circuit(tmp_path, more), control="inverters", time_limit=2)

    plain, found = solved(300), solved(kva)
    assert found.objective == pytest.approx(plain.objective, rel=1e-6)
    assert found.gap == pytest.approx(1 - found.lower_bound / found.objective)


def test_only_a_stated_rating_is_a_limit(tmp_path):
    def amps(more, **options):
        result = radopf.solve(small_circuit(tmp_path, more), vmax=1.3, **options)
        return result.branch.amps[list(result.branch.name).index("bc")], " ".join(result.warnings)

    large = "Edit LineCode.cable r1=0.03 r0=0.1\nBatchEdit Line..* linecode=cable\n"
    large += "Edit PVSystem.roof Pmpp=130 kVA=130\n"
    unrated, warnings = amps(large)
    assert unrated > 450 and "Line.bc at" in warnings
    assert amps(large + "Edit Line.bc normamps=400")[0] == pytest.approx(400, rel=1e-5)
    assert amps(large, max_loading=50)[0] < 200.01


def test_a_result_is_saved_loaded_and_verified(cli):
    solve = "solve", "rooftops", "--control", "inverters"
    printed = cli(*solve, "-o", "result.json", "--plot", "result.png", "--json", code=0).json
    assert radopf.Result.load("result.json").to_dict() == printed
    assert [each["name"] for each in printed["gen"]][-1] == "barn" and Path("result.png").exists()
    checked = cli("verify", "rooftops", "result.json", *solve[2:], "--json", code=0).json
    assert checked["objective"] == pytest.approx(printed["objective"], rel=1e-9)
    assert "Qmin" in cli("verify", "rooftops", "result.json", code=3).out

    printed["gen"][0]["pg"] *= 0.99
    Path("edited.json").write_text(json.dumps(printed))
    assert "pole2.1" in cli("verify", "rooftops", "edited.json", *solve[2:], code=3).out
    for name in ("result.csv", "result.xlsx"):
        cli(*solve, "-o", name, code=0)
    assert "pole4.1" in Path("result_node.csv").read_text("utf-8-sig")
    assert ".dss" in cli(*solve, "-o", "result.m", code=2).err


def test_format_1_still_opens():
    script, stored = DATA / "format1_circuit/small.dss", DATA / "format1_circuit/result.json"
    result = radopf.Result.load(stored)
    assert radopf.verify(script, result, control="inverters").ok
    assert json.loads(stored.read_text()).items() <= result.to_dict().items()
    theirs = OpenDSS(script, f'Redirect "{stored.with_suffix(".dss")}"', keep_models=False)
    assert theirs.source_mw == pytest.approx(result.objective, abs=1e-7)


def test_a_result_never_replaces_a_script_of_the_circuit(cli, tmp_path):
    Path("inner.dss").write_text("! more loads\n")
    path = small_circuit(tmp_path, "Redirect inner.dss")
    for name in ("small.dss", "inner.dss"):
        before = Path(name).read_text()
        assert "--force" in cli("solve", path, "-o", name, code=2).err
        assert Path(name).read_text() == before


def test_info(cli, tmp_path):
    (theirs := OpenDSS(path := small_circuit(tmp_path))).solve()
    found = cli("info", path, "--json", code=0).json
    assert (found["radial"], found["nodes"], found["elements"]["Load"]) == (True, 12, 2)
    assert found["snapshot"]["p_source"] == pytest.approx(theirs.source_mw, abs=1e-8)


@pytest.mark.parametrize(
    "command", ["relax", "reconfigure", "two-bus", "convert -o case.m", "solve --method scip"]
)
def test_other_commands_say_that_they_take_no_circuit(command, cli):
    (line,) = cli(*command.split(), "rooftops", code=2).err.splitlines()
    assert "OpenDSS circuit" in line


def test_ctrl_c_keeps_the_point(monkeypatch):
    def pressed(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(circuit_bound, "DualBound", pressed)
    with pytest.raises(radopf.Interrupted) as stop:
        radopf.solve("rooftops")
    assert (stop.value.result.status, stop.value.result.stopped) == ("feasible", "interrupted")
