"""Scenarios that are solved in blocks give the rows of separate solves, whatever their block."""

import numpy as np
import pandapower.networks
import pytest
from helpers.random_cases import random_case

import radopf
from radopf._engines import variants
from radopf._formats.overrides import Overrides
from radopf._formulations.opf import Formulation
from radopf._studies.batch import running
from radopf._studies.batch.together import Together
from radopf._studies.scenarios.reading import ScenarioInput

COUNT = 12


def planned(case, columns, objective="cost", **overrides):
    steps, options = ScenarioInput(columns), running.Options()
    plan = running.plan(case, steps, options, objective, overrides=Overrides(**overrides))
    return plan.job, [plan.item(k) for k in range(plan.count)]


def block_rows(job, items):
    together = Together(job.network, list(job.columns), job.objective, job.options.gap)
    rows = together.rows(np.array([it.payload for it in items])) if together.suits else []
    return [row and {**row, "seconds": 0} for row in rows]


def compared(job, items):
    """How many rows a block proves. Each must be that of a solve of its own."""
    proven = [(row, item) for row, item in zip(block_rows(job, items), items, strict=False) if row]
    for row, item in proven:
        alone = job._row(item)
        assert (alone["status"], alone["warnings"]) == ("optimal", row["warnings"])
        assert alone["relaxation_outcome"] == row["relaxation_outcome"]
        assert row["lower_bound"] <= alone["objective"] + 1e-7 * abs(alone["objective"])
        assert row["objective"] == pytest.approx(alone["objective"], rel=2e-6)
        assert row["max_violation"] <= 1e-6 and set(row) <= set(alone)
    return len(proven)


def columns_for(rng):
    return {
        "load_scale": rng.uniform(0.2, 1.1, COUNT),
        "pmax_scale:PV": rng.uniform(0, 0.6, COUNT) * (rng.random(COUNT) < 0.8),
        "price:1": rng.uniform(20, 90, COUNT),
        "vmax": rng.uniform(1.045, 1.1, COUNT),
    }


@pytest.mark.parametrize("objective", ["cost", "losses"])
def test_every_column_of_a_row(objective):
    job, items = planned("pv_feeder", columns_for(np.random.default_rng(0)), objective)
    assert compared(job, items) >= COUNT - 1
    for row, item in zip(block_rows(job, items), items, strict=True):
        alone = job._row(item)
        for name in set(row or ()) - {"seconds", "warnings", "vm_min_bus", "vm_max_bus"}:
            assert row[name] == pytest.approx(alone[name], abs=1e-4), name


@pytest.mark.parametrize("seed", range(30))
def test_random_networks(seed):
    rng = np.random.default_rng(seed)
    columns = {"load_scale": rng.uniform(0.5, 1.1, 4), "vmin_scale": rng.uniform(0.9, 1, 4)}
    job, items = planned(random_case(seed).case, columns)
    rows = [job._row(item) for item in items]
    exact = sum(it["relaxation_outcome"] == "exact" for it in rows)
    assert compared(job, items) <= exact


def test_pandapowers_own_loads_and_ratings():
    net = pandapower.networks.create_cigre_network_mv()
    net.ext_grid["vm_pu"] = 1.06
    columns = {"load_scale:load 1-3": np.linspace(0.5, 2, 5), "pd:load 11": np.linspace(0, 1, 5)}
    job, items = planned(net, columns, vmin=0.8, vmax=1.1)
    assert (
        compared(job, items) == 5
        and "beyond their ratings" in block_rows(job, items)[-1]["warnings"]
    )


def test_a_row_is_the_same_to_the_bit_in_any_block():
    columns = columns_for(np.random.default_rng(1))
    columns["vmax"][3], columns["load_scale"][5] = 0.5, 50  # invalid, and infeasible
    job, items = planned("pv_feeder", columns)
    rows = block_rows(job, items)
    assert rows[3] is rows[5] is None and sum(map(bool, rows)) >= COUNT - 3
    assert block_rows(job, items[::-1])[::-1] == rows
    assert [block_rows(job, [item])[0] for item in items] == rows
    assert [row["status"] for row in job.solve(items)][3:6] == ["error", "optimal", "infeasible"]


def test_a_workers_rows_come_from_blocks(monkeypatch):
    """A fault in the blocks would otherwise only show as a slow batch."""
    job, items = planned("pv_feeder", {"load_scale": [0.8, 0.9], "pmax_scale:PV": [0.1, 0.2]})
    monkeypatch.setattr(type(job), "_row", None)
    assert [row["status"] for row in job.solve(items)] == ["optimal"] * 2


@pytest.mark.parametrize("fault", ["bound", "point"])
def test_neither_a_bound_above_its_point_nor_a_wrong_point_counts(fault, monkeypatch):
    def spoilt(solver, given):
        x, bounds = true(solver, given)
        x[:, solver._problem.original.surfaces.columns[-1, 2]] += 1e-4 * (fault == "point")
        return x, bounds + 1e-3 * np.abs(bounds) * (fault == "bound")

    true = variants.VariantSolver.solve
    monkeypatch.setattr(variants.VariantSolver, "solve", spoilt)
    assert compared(*planned("pv_feeder", columns_for(np.random.default_rng(0)))) == 0


def test_voltage_limits_are_numbers_and_no_new_model():
    opf, wider = Formulation(network := radopf.read("pv_feeder")), network.with_buses(vmax=1.3)
    assert opf.reloaded(wider) is opf
    ours, fresh = (each.model.compile().variables for each in (opf, Formulation(wider)))
    assert np.array_equal(ours[:4], fresh[:4])


def test_a_penalty_does_not_make_an_inexact_socp_pass_for_exact():
    """Beside it, and at scales that fit no load, the cone's negative multiplier looks like 0."""
    net = radopf.NetworkBuilder(base_mva=1)
    net.add_bus(1, reference=True, vmax=1.12)
    net.add_bus(2, qd=-0.03, vmax=1.07)
    net.add_branch(1, 2, r=0.021, x=0.027)
    net.add_gen(1, pmin=-5, qmin=-0.45, qmax=0.02, price=13.5, quadratic=10)
    net.add_gen(1, pmin=0.75, pmax=0.9, qmin=-0.22, qmax=0, price=0, quadratic=19)
    net.add_gen(1, pmax=0.96, qmin=-0.43, qmax=0.12, price=47)
    scenario = {"price:2": [9e4], "pd:2": [-0.39], "qd:2": [0]}
    assert radopf.solve_batch(net.build(), scenario, jobs=1).relaxation_outcome[0] == "inexact"
