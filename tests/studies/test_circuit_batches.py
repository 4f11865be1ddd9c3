"""Batches on an OpenDSS circuit: scenario columns, and the circuit's own shapes."""

from pathlib import Path

import numpy as np
import pytest
from helpers.circuits import OpenDSS, small_circuit

import radopf

SHAPES = """
New LoadShape.day npts=4 interval=6 mult=[0.4 1 1.3 0.7] qmult=[0.5 0.9 1 0.2]
New LoadShape.metered npts=4 interval=6 mult=[2.5 3.5 1 6] useactual=yes
New LoadShape.sun npts=4 interval=6 csvfile=sun.csv
New XYCurve.efficiency npts=3 xarray=[0.1 0.5 1] yarray=[0.86 0.94 0.97]
Edit Load.shop daily=day
Edit Load.home daily=metered
Edit PVSystem.roof daily=sun effcurve=efficiency Pmpp=10
Set NormVmaxpu=1.2
"""


def test_columns_give_the_optimum_of_the_edited_script(tmp_path):
    columns = {"load_scale:shop": [0.5, 1.5], "pd:c (kW)": [2, 7], "pmax_scale": [1.0, 0.6]}
    columns["vmax:c.1"] = [1.06, 1.055]
    batch = radopf.solve_batch(small_circuit(tmp_path), columns, control="inverters", jobs=2)
    for row, (scale, kw, sun, vmax) in enumerate(zip(*columns.values(), strict=True)):
        edits = f"Load.shop.kW={24 * scale}\nLoad.home.kW={kw} kvar={4 * np.tan(np.arccos(0.95))}\n"
        path = small_circuit(tmp_path, f"{edits}PVSystem.roof.irradiance={sun}")
        alone = radopf.solve(path, control="inverters", vmax=vmax)
        assert batch.status[row] == alone.status == "optimal"
        assert batch.objective[row] == pytest.approx(alone.objective, rel=1e-5)


def test_the_circuits_own_shapes_are_followed_as_opendss_follows_them(tmp_path):
    (tmp_path / "sun.csv").write_text("0.05\n0.7\n1\n0.4\n")
    path = small_circuit(tmp_path, SHAPES)
    batch, theirs = radopf.solve_batch(path, "daily", jobs=1), OpenDSS(path)
    theirs.run("Set Mode=Daily StepSize=6h Number=1")
    assert list(batch.label) == ["06:00:00", "12:00:00", "18:00:00", "24:00:00"]
    for objective in batch.objective:
        theirs.run("Solve")
        assert objective == pytest.approx(theirs.source_mw, abs=1e-7)


def test_a_bad_row_costs_that_row_alone(cli, tmp_path):
    Path("steps.csv").write_text("time,load_scale,pmax_scale\na,1,1\nb,4,1\nc,1,-1\n")
    cli("batch", small_circuit(tmp_path), "-s", "steps.csv", "-o", "out.csv", "--diagnose", code=4)
    batch = radopf.Batch.load("out.csv")
    assert list(batch.status) == ["optimal", "infeasible", "error"]
    assert "Vmin" in batch.reason[1] and "PVSystem.roof" in batch.message[2]


def test_circuits_and_cases_share_a_batch_of_files(tmp_path):
    batch = radopf.solve_batch([small_circuit(tmp_path), "three_bus", "rooftops"], jobs=1)
    assert list(batch.status) == ["optimal"] * 3


@pytest.mark.parametrize(
    ("scenarios", "cause"),
    [
        ({"price": [1]}, "a circuit has no price"),
        ({"pd:barn": [1]}, "there is no load named barn"),
        ({"pd": [1]}, "would give every load this power"),
        ("yearly", "no load or unit has a yearly shape"),
    ],
)
def test_refusals(scenarios, cause, tmp_path):
    with pytest.raises(radopf.InputError, match=cause):
        radopf.solve_batch(small_circuit(tmp_path), scenarios, jobs=1)
