"""Answers that others computed."""

import pytest
from helpers import reference
from helpers.circuit_checks import opendss_faults

import radopf


def each_of(*prefixes):
    return each_row(reference.rows(*prefixes))


def each_row(rows):
    rows = [pytest.param(row, id=row["file"]) for row in rows]
    return pytest.mark.parametrize(
        "row", rows or [pytest.param(None, marks=pytest.mark.skip(reference.MISSING))]
    )


def check(result, row):
    assert result.status == row["status"]
    if row["objective"]:
        assert result.objective == pytest.approx(float(row["objective"]), rel=1e-4)
        assert result.lower_bound <= float(row["objective"]) + 1e-7 * abs(result.objective)
        assert result.max_violation <= 1e-6
    if row["socp"]:
        assert result.relaxation.bound == pytest.approx(float(row["socp"]), rel=1e-5)
        assert result.relaxation.outcome == (
            "inexact" if row["objective"] else "hides_infeasibility"
        )


@each_of("paper/", "pv/", "trees/", "controls/", "matpower:")
def test_tree_search(row):
    check(radopf.solve(row["path"], diagnose=False), row)


@each_of(
    "paper/",
    "pv/case33",
    "pv/case69",
    "trees/case14",
    "trees/case118",
    "controls/small",
    "matpower:",
)
def test_scip(row):
    check(radopf.solve(row["path"], method="scip", diagnose=False), row)


@each_of("switches/", "losses/case33", "losses/case70", "losses/case84")
def test_reconfiguration(row):
    objective = "losses" if row["file"].startswith("losses") else "cost"
    result = radopf.reconfigure(row["path"], objective=objective, diagnose=False)
    check(result, row | {"status": row["status"].replace("open", "optimal")})


@each_of("storage/")
def test_schedules(row):
    found, known = (
        radopf.schedule(row["path"], row["path"].with_suffix(".csv")),
        float(row["objective"]),
    )
    assert found.status == "optimal"
    assert found.objective == pytest.approx(known, rel=1e-4)
    assert found.lower_bound <= known
    assert row["status"] == "optimal" or found.objective <= known


@each_of("frontier/")
def test_hard_cases_stop_with_a_point_and_a_valid_bound(row):
    result = radopf.solve(row["path"], time_limit=3)
    assert result.status in ("feasible", "optimal")
    assert radopf.verify(row["path"], result).ok
    assert result.lower_bound <= float(row["objective"])


@each_of("paper/")
def test_sdp_equals_socp(row):
    assert radopf.relax(row["path"], kind="sdp").bound == pytest.approx(
        float(row["socp"]), rel=1e-5
    )


@each_row(reference.circuit_rows())
def test_circuits(row, tmp_path):
    """Their objectives are the best that a local solver found."""
    result = radopf.solve(row["path"], control="inverters")
    assert result.status == row["status"].replace("open", "optimal")
    if row["objective"]:
        assert opendss_faults(row["path"], result, tmp_path, row["floating"]) == []
        if options := reference.as_referenced(row):
            result = radopf.solve(row["path"], control="inverters", **options)
        assert result.objective == pytest.approx(float(row["objective"]), rel=1e-6)
