"""The SCIP engine: its options, its constraint handler, and how far it is trusted."""

import itertools

import pytest

import radopf
from radopf._engines.local import LocalSolver
from radopf._engines.scip import plugins as scip_plugins
from radopf._engines.scip import search as scip
from radopf._solve import driver


@pytest.mark.parametrize(
    ("coordinates", "strengthening"),
    list(itertools.product(["branch-flow", "cs"], ["none", "bounds", "cuts", "local-cuts"])),
)
def test_every_scip_option_gives_the_optimum(coordinates, strengthening):
    result = radopf.solve(
        "three_bus", method="scip", coordinates=coordinates, strengthening=strengthening
    )
    assert (result.status, result.warnings) == ("optimal", ())
    assert result.objective == pytest.approx(radopf.solve("three_bus").objective, rel=1e-4)
    assert result.statistics["root_gap"] >= 0
    assert (result.statistics["root_cuts"] > 0) == (strengthening == "cuts")


def test_scip_applies_the_handlers_cuts(monkeypatch):
    in_lp, take_bound = set(), scip_plugins.Session.take_bound

    def spy(session):  # it is called after each LP
        solver = session.model.scip
        if solver.getStageName() == "SOLVING" and solver.getCurrentNode() is not None:
            in_lp.update(row.isLocal() for row in solver.getLPRowsData() if row.name[:4] == "ring")
        take_bound(session)

    monkeypatch.setattr(scip_plugins.Session, "take_bound", spy)
    result = radopf.solve("tree14_linear", method="scip", coordinates="cs", strengthening="cuts")
    assert in_lp == {False, True}  # the root's cuts, and local ones
    assert result.statistics["local_cuts"] > 0
    assert result.statistics["tightened_bounds"] > 0


@pytest.mark.parametrize("method", ["_separate", "_local_box", "_holds"])
def test_an_exception_in_a_callback_surfaces(monkeypatch, method):
    monkeypatch.setattr(scip_plugins.AnnulusHandler, method, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        radopf.solve("tree9_linear", method="scip")


def test_scips_word_does_not_make_a_case_infeasible(monkeypatch):
    truth = radopf.solve("tree9_linear").objective
    monkeypatch.setattr(scip, "search_with_scip", lambda *_: "infeasible")
    monkeypatch.setattr(driver, "first_point", lambda _, *given: (LocalSolver(*given), None))
    result = radopf.solve("tree9_linear", method="scip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, rel=1e-4))
    assert "tree search took over" in result.warnings[0]
