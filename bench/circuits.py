"""Unbalanced OpenDSS circuits: reading, proofs, the local solve against Ipopt, and regulators.

python bench/circuits.py [--reference]

Without --reference it takes the bundled circuit alone. OpenDSS must confirm every point.
"""

import itertools
import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from common import ROOT, in_new_process, print_table
from helpers import reference
from helpers.circuit_checks import opendss_faults, script_faults
from helpers.circuits import OpenDSS
from peers import cell, ipopt_on_program

import radopf
from radopf._engines.local import COLD, LocalSolver
from radopf._engines.problem import Problem
from radopf._engines.run import Run
from radopf._formats.opendss.reader import read_circuit
from radopf._formats.overrides import Overrides
from radopf._formulations.circuit import CircuitFormulation
from radopf._network.circuits.circuit import across
from radopf._network.circuits.flow import power_flow
from radopf._network.circuits.linear import LinearCircuit

PHASES = reference.FOLDER / "phases"
IEEE = (
    "13Bus/IEEE13Nodeckt.dss",
    "34Bus/ieee34Mod1.dss",
    "37Bus/ieee37.dss",
    "123Bus/IEEE123Master.dss",
    "LVTestCase/Master.dss",
    "8500-Node/Master.dss",
)
# Solves, saves, and prints the seconds until the last better point and until the end.
SOLVE = """
import time, radopf
from radopf._engines.run import Run
started, found, keep = time.perf_counter(), [0], Run.keep
def timed(run, point):
    if point.objective < run.bracket.objective - 1e-6 * abs(point.objective):
        found.append(time.perf_counter() - started)
    keep(run, point)
Run.keep = timed
result = radopf.solve({path!r}, control="inverters", time_limit=60)
seconds = time.perf_counter() - started
result.save({folder!r} + "/result.json")
if result.objective:
    result.save({folder!r} + "/result.dss")
print(found[-1], seconds)
"""


def reading(name):
    started = time.perf_counter()
    circuit = read_circuit(path := PHASES / "ieee" / name)
    seconds, phases = time.perf_counter() - started, circuit.phases
    ours = power_flow(LinearCircuit(circuit), circuit.units.snapshot, np.empty(0)).voltage
    (opendss := OpenDSS(path, "Set MaxIterations=200")).solve()
    theirs = opendss.voltages()
    apart = ours - np.array([theirs[circuit.node_name(k)] for k in range(len(ours))])
    worst = np.abs(across(apart, phases.node, phases.against) / phases.base).max()
    assert worst < 1e-6
    return name.partition("/")[0], f"{len(ours):,}", f"{seconds:.2f}", f"{worst:.0e}"


def proof(row, folder):
    path = row["path"]
    found, seconds, peak = in_new_process(SOLVE.format(path=str(path), folder=str(folder)))
    result = radopf.Result.load(folder / "result.json")
    figures = f"{seconds:.1f}", f"{peak:.0f}"
    if row.get("status") == "infeasible":
        assert result.status == "infeasible"
        return path.stem, "", result.status, "", "", *figures
    assert script_faults(path, folder / "result.dss", result, row.get("floating", ())) == []
    if row.get("objective") and not reference.as_referenced(row):
        assert result.objective <= float(row["objective"]) + 1e-6 * abs(result.objective)
    verdict = result.status, f"{result.objective:.6f}", f"{found:.2f}"
    return path.stem, len(result.gen.pg), *verdict, *figures


def with_other_pv(path, seed, folder):
    """The circuit with as many PV systems at other loads, of 0.7 to 1.4 times the power in all."""
    rng, circuit, copy = np.random.default_rng(seed), OpenDSS(path).circuit, folder / "other.dss"
    sites = [
        f"bus1={circuit.ActiveCktElement.BusNames[0]} phases={load.Phases} kV={load.kV} "
        f"conn={'delta' if load.IsDelta else 'wye'}"
        for load in circuit.Loads
    ]
    total = sum(pv.Pmpp for pv in circuit.PVSystems) * rng.uniform(0.7, 1.4)
    shares = rng.uniform(0.5, 1.5, circuit.PVSystems.Count)
    lines = [f'Redirect "{path}"', "BatchEdit PVSystem..* enabled=no"]
    for k, site in enumerate(rng.choice(sites, len(shares), replace=False)):
        kw = total * shares[k] / shares.sum()
        sizes = (
            f"Pmpp={kw:.4g} kVA={1.02 * kw:.4g} kvarMax={0.3 * kw:.4g} kvarMaxAbs={0.3 * kw:.4g}"
        )
        lines.append(f"New PVSystem.other{k} {site} {sizes} Vminpu=0.5 Vmaxpu=1.5")
    copy.write_text("\n".join(lines))
    return copy


def other_seeds(row, folder):
    seconds, proven = [], 0
    for seed in range(10):
        path = with_other_pv(row["path"], seed, folder)
        result = radopf.solve(path, control="inverters", time_limit=60)
        assert opendss_faults(path, result, folder, row["floating"]) == []
        seconds.append(result.seconds)
        proven += result.status == "optimal"
    return row["path"].stem, proven, f"{np.median(seconds):.1f}", f"{max(seconds):.1f}"


def local_solves(path):
    """Both take the same scaled model from the same start. Neither's building of it is timed."""
    circuit = read_circuit(path, Overrides(control=("inverters",)))
    problem = Problem.propagated(CircuitFormulation(circuit).compile())
    local, started = LocalSolver(problem, Run()), time.perf_counter()
    found = local.solve(start := local.flat_start(), COLD, 200)
    seconds = time.perf_counter() - started
    theirs = ipopt_on_program(problem.program, start)
    objective = problem.program.objective.at(found.x)
    return path.stem, f"{problem.program.size:,}", f"{1000 * seconds:,.0f}", cell(theirs, objective)


def regulators(path, folder):
    """The proof with the regulators free, and the best local optimum at all their positions."""
    result = radopf.solve(path, control=["inverters", "taps"])
    assert result.status == "optimal" and opendss_faults(path, result, folder) == []
    started, circuit = time.perf_counter(), read_circuit(path, Overrides(("inverters", "taps")))
    problem = Problem.propagated(CircuitFormulation(circuit).compile())
    program, local, best = problem.program, LocalSolver(problem, Run()), np.inf
    (lower, upper), whole = map(np.copy, program.variables[:2]), program.integers
    ranges = [
        np.arange(low, high + 1) for low, high in zip(lower[whole], upper[whole], strict=True)
    ]
    for positions in itertools.product(*ranges):
        lower[whole] = upper[whole] = positions
        if found := local.solve(local.flat_start(), COLD, 60, (lower, upper)):
            best = min(best, program.objective.at(found.x))
    assert abs(result.objective - best) <= 1e-4 * abs(best)
    tried = f"{np.prod([len(each) for each in ranges]):,}", f"{best:.6f}"
    proven = f"{result.objective:.6f}", result.nodes, f"{result.seconds:.1f}"
    return path.stem, *proven, *tried, f"{time.perf_counter() - started:.0f}"


def main(folder):
    rows = [{"path": ROOT / "radopf" / "_formats" / "examples" / "rooftops.dss"}]
    if is_reference := "--reference" in sys.argv:
        rows = reference.circuit_rows() or sys.exit(reference.MISSING)
        rows.append({"path": PHASES / "ieee8500_pv.dss"})
        print_table(["feeder", "nodes", "read, s", "from OpenDSS, p.u."], map(reading, IEEE))
    headings = "circuit", "units", "status", "MW", "point, s", "proof, s", "peak MB"
    print_table(headings, (proof(row, folder) for row in rows))
    feasible = (row["path"] for row in rows if row.get("status") != "infeasible")
    print_table(["circuit", "variables", "radopf, ms", "Ipopt, ms"], map(local_solves, feasible))
    if is_reference:
        others = (other_seeds(row, folder) for row in rows if row.get("objective"))
        print_table(["circuit", "proven, of 10 other seeds", "median s", "most s"], others)
        headings = "circuit", "MW", "nodes", "s", "positions", "their best MW", "s"
        print_table(headings, [regulators(PHASES / "ieee13_pv.dss", folder)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
