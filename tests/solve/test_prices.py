"""Points and prices against PYPOWER, and prices against finite differences."""

import numpy as np
import pytest
from helpers.cases import as_dict
from pypower.api import ppoption, runopf, runpf

import radopf

QUIET = ppoption(
    VERBOSE=0,
    OUT_ALL=0,
    PDIPM_GRADTOL=1e-9,
    PDIPM_COMPTOL=1e-9,
    PDIPM_COSTTOL=1e-10,
    OPF_VIOLATION=1e-9,
)


def test_pypower_power_flow_reproduces_the_voltages():
    network = radopf.read("tree30_quadratic")
    result, case = radopf.solve(network), as_dict(network)
    case["gen"][:, 1], case["gen"][:, 5] = (
        result.gen.pg,
        result.bus.vm[network.bus_rows(network.gen.bus)],
    )
    flow, converged = runpf(case, QUIET)
    assert converged
    np.testing.assert_allclose(
        flow["bus"][:, 7:9], np.column_stack([result.bus.vm, result.bus.va]), atol=1e-6
    )
    np.testing.assert_allclose(
        flow["branch"][:, 13:17].T,
        [getattr(result.branch, n) for n in ("pf", "qf", "pt", "qt")],
        atol=1e-5,
    )


def congested(matpower_data):
    """A radial case9 in which a rating, an angle limit, voltages and a generator limit all bind."""
    network = (
        radopf.read(matpower_data / "case9.m")
        .with_branches(4, in_service=False)
        .with_gens(2, pmax=40)
    )
    return (
        network.with_branches(6, rate=110)
        .with_branches(8, angmin=-4.4, angmax=30)
        .with_scaled_load(0.9, 0.9)
    )


def test_prices_match_pypower(matpower_data):
    network = congested(matpower_data).with_branches(8, angmin=-np.inf, angmax=np.inf)
    ours, theirs = radopf.solve(network), runopf(as_dict(network), QUIET)
    assert ours.objective == pytest.approx(theirs["f"], rel=1e-7)
    for table, first, names in (
        ("bus", 13, "lam_p lam_q mu_vmax mu_vmin"),
        ("gen", 21, "mu_pmax mu_pmin mu_qmax mu_qmin"),
        ("branch", 17, "mu_sf mu_st"),
    ):
        for column, name in enumerate(names.split(), first):
            np.testing.assert_allclose(
                getattr(getattr(ours, table), name), theirs[table][:, column], rtol=1e-3, atol=1e-3
            )
    assert {limit.field for limit in ours.binding} >= {"vmax", "pmax", "rate_to"}


@pytest.mark.parametrize("name", ["angle", "rating", "current", "pv_feeder"])
def test_prices_match_finite_differences(name, matpower_data):
    network = radopf.read(name) if name == "pv_feeder" else congested(matpower_data)
    if name != "pv_feeder":
        limits = {
            "angle": {"rate": 250},
            "rating": {},
            "current": {"limits_current": True, "rate_from": np.inf, "rate_to": 100},
        }[name]
        network = network.with_branches(6, **limits).with_branches(
            8, angmin=-4.4 if name != "angle" else -1.0, angmax=30
        )
        network = network if name == "angle" else network.with_branches(8, angmin=-30)
    result, step = radopf.solve(network), 1e-5

    def slope(change, **at):
        up, down = (
            radopf.solve(change(**{k: v + sign * step for k, v in at.items()})).objective
            for sign in (1, -1)
        )
        return (up - down) / (2 * step)

    wanted = {"angle": "angmin", "pv_feeder": "qmin"}.get(name, "rate_to")
    assert wanted in {limit.field for limit in result.binding}
    for limit in result.binding:
        edit = {
            "bus": network.with_buses,
            "gen": network.with_gens,
            "branch": network.with_branches,
        }[limit.element]
        key = limit.buses[0] if limit.element == "bus" else limit.row
        measured = slope(
            lambda edit=edit, key=key, **at: edit(key, **at), **{limit.field: limit.limit}
        )
        assert abs(measured) == pytest.approx(limit.price, rel=2e-3, abs=2e-2), limit
    for field, price in (("pd", result.bus.lam_p), ("qd", result.bus.lam_q)):
        measured = slope(
            lambda **at: network.with_buses(5, **at), **{field: getattr(network.bus, field)[4]}
        )
        assert measured == pytest.approx(price[4], rel=2e-3, abs=2e-2)
