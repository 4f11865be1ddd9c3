"""Reading OpenDSS scripts: safely, as users save them, and with OpenDSS's own meaning."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers.circuit_checks import opendss_faults
from helpers.circuits import SMALL, OpenDSS, small_circuit

import radopf
from radopf._formats.opendss import devices, script, sources, wiring
from radopf._formats.opendss.reader import read_circuit
from radopf._network.circuits.flow import power_flow
from radopf._network.circuits.linear import LinearCircuit


def snapshot(path):
    """Our power flow of the script, in volts by node."""
    circuit = read_circuit(path)
    point = power_flow(LinearCircuit(circuit), circuit.units.snapshot, np.empty(0))
    return {circuit.node_name(k): volts for k, volts in enumerate(point.voltage)}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return pytest.approx(snapshot(small_circuit(tmp_path_factory.mktemp("clean"))), rel=1e-9)


def test_a_script_writes_nothing_and_leaves_the_working_folder(tmp_path, monkeypatch, clean):
    (folder := tmp_path / "circuit").mkdir()
    (folder / "other").mkdir()
    monkeypatch.chdir(tmp_path)
    path = small_circuit(
        folder,
        """
        New EnergyMeter.m element=Line.ab action=save
        New Monitor.m element=Line.ab action=save
        New LoadShape.s npts=2 mult=[1 2] action=dblsave
        New LoadShape.t 2 1 [1 2] act=sng
        Edit PVSystem.roof debugtrace=yes
        PVSystem.roof.debug=y
        Set Tracecontrol=yes Log=yes DemandInterval=true Recorder=yes QueryLog=yes Editor=touch
        Set DataPath=made
        cd other
        Solve
        Show voltages
        sho currents
        Export voltages out.csv
        Save circuit dir=saved
        Dump
        Plot profile
        FileEdit small.dss
        """,
    )
    before = sorted(tmp_path.rglob("*"))
    assert snapshot(path) == clean
    assert sorted(tmp_path.rglob("*")) == before and Path.cwd() == tmp_path


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("DOScmd touch made", "line 13: DOScmd would run a program"),
        ("dosc touch made", "line 13: DOScmd would run a program"),
        ("var @c=DOScmd\n@c touch made", "line 14: DOScmd would run a program"),
        ("New Generator.g bus1=b kV=0.4 UserModel=my.dll", "line 13: usermodel=my.dll would load"),
        ("PVSystem.roof.userm=my.dll", "line 13: usermodel=my.dll would load"),
        ("Redirect small.dss", "line 13: .*redirects to itself"),
        ("Redirect lost.dss", "line 13: there is no file lost.dss"),
        ("Frobnicate", "line 13: 'Frobnicate' is no OpenDSS command"),
        ("New Load.x bus1=b colour=red", "line 13: Load has no property 'colour'"),
        ("New Load.x bus1=b kW=many", "line 13: OpenDSS says"),
        ("New Line.x bus1=c bus2=d linecode=lost", "line 13: OpenDSS says.*lost"),
        ("New Line.x bus1=c bus2=d phases=1e9", "line 13: phases must be a number up to 100"),
        ("MakePosSeq", "line 13: MakePosSeq is not followed"),
        ("Set LoadModel=Admittance", "line 13: LoadModel=Admittance is not modelled"),
        ("New Isource.i bus1=b amps=5", r"Isource.i \(.*line 13\): this kind of element"),
        ("New Generator.g bus1=b kV=0.4 kW=5 model=3", r"Generator.g \(.*line 13\): Model=3"),
        ("Edit PVSystem.roof balanced=yes", r"PVSystem.roof \(.*line 9\): Balanced=yes"),
        ("New PVSystem.p like=roof bus1=b.1", "PVSystem.p .*add Phases=1 after Like="),
        ("New Load.x bus1=b.1.7 phases=1 kV=0.23", "Load.x .*nothing leads back from its node 7"),
        ("Set NormVminpu=1.2", "leave no room"),
        ("Set NormVminpu=1 NormVmaxpu=1", "leave no room"),
        ("Clear", "defines no circuit"),
    ],
)
def test_refusals(line, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(radopf.InputError, match=f"(?s)small.dss.*{cause}"):
        radopf.solve(small_circuit(tmp_path, line))
    assert os.listdir() == ["small.dss"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_scripts_from_windows(encoding, tmp_path, clean):
    lines = SMALL.splitlines()
    (folder := tmp_path / "Feeder Data").mkdir()
    texts = {
        tmp_path / "Master.DSS": [
            "! 20 °C",
            *lines[:3],
            r'Redirect "feeder data\LINES.dss"',
            r"compile (C:\Users\Zoë\Feeder Data\Loads.txt)",
            "/* a block\nNew Load.not_here bus1=b kW=900\n*/",
            *lines[9:],
        ],
        folder / "Lines.DSS": [line.upper().replace(" LENGTH", "\n~ len") for line in lines[3:6]],
        folder / "loads.TXT": [line.replace(" ", "\t") + " // ü" for line in lines[6:9]],
    }
    for path, text in texts.items():
        path.write_text("\n".join(text), encoding, newline="\r\n")
    assert snapshot(tmp_path / "Master.DSS") == clean


def test_zero_bytes_at_the_ends_of_lines(tmp_path, clean):
    (path := tmp_path / "exported.dss").write_bytes(SMALL.encode().replace(b"\n", b"\0\r\n"))
    assert snapshot(path) == clean


def test_an_error_names_the_script_that_holds_it(tmp_path):
    (tmp_path / "inner.dss").write_text("! loads\n\nNew Lode.x bus1=b\n")
    with pytest.raises(radopf.InputError, match=r"inner.dss: line 3: .*no class 'lode'"):
        radopf.solve(small_circuit(tmp_path, "Redirect inner.dss"))


def test_limits(tmp_path, monkeypatch):
    def refused(more, cause):
        with pytest.raises(radopf.InputError, match=cause):
            read_circuit(small_circuit(tmp_path, more))

    for depth in range(25):
        (tmp_path / f"{depth}.dss").write_text(f"Redirect {depth + 1}.dss\n" * 9 * (depth < 24))
    refused("Redirect 0.dss", "nested deeper than the limit of 20")
    refused("Solve\n" * (script.MAX_SOLVES + 1), "solves more than the limit")
    monkeypatch.setattr(sources, "MAX_READS", 500)
    refused("Redirect 10.dss", "read more than the limit of 500 files")
    monkeypatch.setattr(wiring, "MAX_NODES", 11)
    refused("", "12 nodes, more than the limit of 11")


@pytest.mark.parametrize(
    "more",
    [
        *(f"Edit Load.shop model={model} Vmaxpu=1.2" for model in (2, 3, 4, 5, 6, 7)),
        "Edit Load.shop model=8 ZIPV=[0.4 -0.1 0.7 1.5 -1 0.5 0] conn=delta",
        "Set LoadMult=0.6\nEdit Load.home status=fixed",
        "Set Year=4 %growth=3",
        "Edit Transformer.t conns=[wye wye] taps=[1 0.975] %imag=2 %noloadloss=0.3",
        "New Generator.g bus1=b kV=0.4 kW=12 pf=-0.9\nSet GenMult=0.5",
        "New Capacitor.c bus1=b kV=0.4 kvar=12\nNew Reactor.r bus1=c kV=0.4 kvar=5",
        "New Line.tie bus1=a bus2=c linecode=cable length=0.5",
        "New Line.tie bus1=a bus2=c linecode=cable length=0.5\nOpen Line.tie 2",
        "New Line.tie bus1=a bus2=c linecode=cable length=0.5\nOpen Line.tie 1 2",
        "Disable Load.shop",
        "New Vsource.other bus1=c basekV=0.4 pu=1.01 angle=-30 MVAsc3=1 MVAsc1=1",
        "New RegControl.r transformer=t winding=2 vreg=113 band=1 ptratio=2",
        "Edit Load.home bus1=c.2.4\nNew Reactor.earth phases=1 bus1=c.4 R=0.4 X=0",
        "Edit PVSystem.roof irradiance=0.8 pf=-0.97",
    ],
)
def test_the_snapshot_and_the_optimum_are_those_of_opendss(more, tmp_path):
    path = small_circuit(tmp_path, more)
    theirs = OpenDSS(path)
    assert theirs.solve()
    assert snapshot(path) == pytest.approx(theirs.voltages(), rel=1e-7, abs=1e-5)
    result = radopf.solve(path, control="inverters")
    assert result.status == "optimal"
    if "Vsource" not in more:  # OpenDSS's total power is that of its first source alone
        assert opendss_faults(path, result, tmp_path) == []


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        (
            "New Storage.s bus1=b kV=0.4 kWrated=6 kWhrated=20 state=discharging",
            "storage is held at the power of its snapshot: Storage.s",
        ),
        (
            "New XYCurve.vv npts=4 xarray=[0.5 1 1.1 1.5] yarray=[0 0 -1 -1]\n"
            "New InvControl.i mode=voltvar vvc_curve1=vv\nSet MaxControlIter=200",
            "what these set in the snapshot is held: InvControl.i",
        ),
        ("Open Line.bc 1", "without supply, and left out: Load.home, PVSystem.roof"),
        ("Edit Load.shop Vmaxpu=0.96", "OpenDSS takes them as impedances: Load.shop"),
        ("Set Mode=Daily", "Mode=Daily is taken as a snapshot"),
    ],
)
def test_what_is_held_or_left_out_gets_a_warning(more, warning, tmp_path):
    result = radopf.solve(path := small_circuit(tmp_path, more))
    assert result.status == "optimal" and any(warning in each for each in result.warnings)
    if "Open" not in more:
        assert opendss_faults(path, result, tmp_path) == []


def test_a_misreading_shows_against_opendss(tmp_path, monkeypatch):
    monkeypatch.setitem(devices._EXPONENTS, 5, (0, 0))
    with pytest.raises(radopf.InputError, match=r"differs from OpenDSS's .* Load.shop draws"):
        read_circuit(small_circuit(tmp_path, "Edit Load.shop model=5"))


def test_the_users_own_opendss_keeps_its_circuit(tmp_path):
    import dss

    dss.DSS.Text.Command = "New Circuit.mine"
    read_circuit(small_circuit(tmp_path))
    assert dss.DSS.ActiveCircuit.Name == "mine"
