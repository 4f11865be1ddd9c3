"""Published pandapower grids at light load with their PV set free, and a check by `runpp`."""

import numpy as np
import pandapower as pp
import pandapower.networks


def _cigre():
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    taps = {"tap_min": -9, "tap_max": 9, "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 1.5}
    net.trafo = net.trafo.assign(tap_side="hv", **taps)
    return net


def _simbench(code):
    import simbench

    return simbench.get_simbench_net(code)


# How to get each, and how many times larger its PV is made.
GRIDS = {
    "CIGRE MV": (_cigre, 5),
    "mv_oberrhein": (pandapower.networks.mv_oberrhein, 3),
    "1-MVLV-semiurb-3.202-0-sw": (lambda: _simbench("1-MVLV-semiurb-3.202-0-sw"), 1.5),
    "1-MVLV-rural-all-0-sw": (lambda: _simbench("1-MVLV-rural-all-0-sw"), 1.5),
}


def free_grid(name):
    make, times = GRIDS[name]
    net = make()
    net.load["scaling"] = 0.3
    peak = times * np.maximum(net.sgen.p_mw, 0.0)
    reactive = {"min_q_mvar": -0.33 * peak, "max_q_mvar": 0.33 * peak}
    net.sgen = net.sgen.assign(controllable=True, min_p_mw=0.0, max_p_mw=peak, **reactive)
    net.bus = net.bus.assign(min_vm_pu=0.96, max_vm_pu=1.04)
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    net.trafo["tap_changer_type"] = "Ratio"
    for index in net.ext_grid.index:
        pp.create_poly_cost(net, index, "ext_grid", 50)
    net.pop("profiles", None)
    return net


def check_in_runpp(net, result):
    """At the result's settings, `runpp` gives its voltages and keeps the limits."""
    result.to_pandapower(net)
    ours, free = net.res_bus.vm_pu.copy(), net.sgen.get("controllable", net.sgen.bus < 0)
    net.sgen.loc[free, ["p_mw", "q_mvar"]] = net.res_sgen.loc[free, ["p_mw", "q_mvar"]]
    net.sgen.loc[free, "scaling"] = 1.0
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    np.testing.assert_allclose(net.res_bus.vm_pu, ours, rtol=0, atol=1e-6)
    assert not (net.res_bus.vm_pu > net.bus.get("max_vm_pu", 2) + 1e-6).any()
    assert not (net.res_bus.vm_pu < net.bus.get("min_vm_pu", 0) - 1e-6).any()
    for kind in ("line", "trafo"):
        limit = net[kind].get("max_loading_percent", np.inf)
        assert not (net[f"res_{kind}"].loading_percent > limit + 1e-3).any()
