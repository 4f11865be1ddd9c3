"""A saved case is the problem that was solved, or a warning says how it is not."""

import warnings

import numpy as np
import pytest
from helpers.random_cases import random_case

import radopf
from radopf._network.network import changed


def with_extras(seed):
    """A random network with some of what MATPOWER cannot hold, or holds in a roundabout way."""
    random, known = np.random.default_rng(seed), random_case(seed)
    network, last = radopf.read(known.case), len(known.output) - 1
    ratio = known.output[last].imag / known.output[last].real
    changes = [
        lambda net: net.with_gens(last, q_per_p=ratio),
        lambda net: net.with_gens(last, q_per_p=0.0, qmin=-30, qmax=30),
        lambda net: net.with_gens(last, q_per_p=0.3, pmin=-40, pmax=0, qmin=-6, qmax=9),
        lambda net: net.with_gens(last, pmin=-40, pmax=0, qmin=-6, qmax=9),
        lambda net: net.with_gens(last, q_per_p=ratio, pmin=10, pmax=10, qmin=-99, qmax=99),
        lambda net: net.with_branches(0, g=0.01),
        lambda net: net.with_branches(limits_current=True),
        lambda net: net.with_branches(0, rate_from=500, rate_to=400),
        lambda net: net.with_branches(
            angmin=net.branch.angmin - 720, angmax=net.branch.angmax - 720
        ),
        lambda net: changed(net, p_cost=None, q_cost=net.p_cost),
    ]
    for k in (seed % len(changes), *random.choice(len(changes), seed % 2)):
        network = changes[k](network)
    return network


def warned(write, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        write(*arguments)
    return [str(each.message) for each in caught]


def test_random_networks_read_back_as_the_same_problem_or_warn(tmp_path):
    silent = 0
    for seed in range(100):
        network, path = with_extras(seed), tmp_path / ("case.m" if seed % 4 else "case.mat")
        before = radopf.solve(network, diagnose=False)
        notes = warned(radopf.write, network, path)
        if not notes:
            after, silent = radopf.solve(path, diagnose=False), silent + 1
            assert after.status == before.status, seed
            assert (after.objective or 0) == pytest.approx(before.objective or 0, rel=1e-4), seed
        if before.objective is not None:
            failed = any("success is 0" in note for note in warned(before.save, path))
            assert radopf.verify(path, path).ok != failed, seed
    assert 40 < silent < 80


def test_a_lost_power_factor_is_named_in_the_file_too(tmp_path):
    network = radopf.read("pv_feeder").with_gens(2, q_per_p=0.2)
    with pytest.warns(UserWarning, match=r"power factor \(q_per_p\) is lost.*gen row 3"):
        radopf.write(network, tmp_path / "case.m")
    assert "% the fixed power factor" in (tmp_path / "case.m").read_text()


def test_a_result_with_injections_verifies(tmp_path):
    opf = radopf.OPF("pv_feeder")
    opf.inject(9, p=opf.model.variable("p", lower=0.1, upper=0.3), q=0.05)
    result = opf.solve()
    result.save(tmp_path / "out.json")
    for solution in (result, tmp_path / "out.json"):
        found = radopf.verify("pv_feeder", solution)
        assert found.ok
        assert found.injected == pytest.approx(np.hypot(result.variables["p"][0], 0.05))
    with pytest.warns(UserWarning, match="injections are taken off PD and QD"):
        result.save(tmp_path / "out.m")
    assert radopf.verify(tmp_path / "out.m", tmp_path / "out.m").ok
    assert radopf.solve(tmp_path / "out.m").objective == pytest.approx(result.objective, rel=1e-4)


def test_the_command_warns_of_what_is_lost(cli):
    done = cli("solve", "pv_feeder", "--objective", "losses", "-o", "out.m", "--json")
    assert done.json["status"] == "optimal"
    assert done.err == "warning: out.m: the losses objective is lost, and f is its value\n"
