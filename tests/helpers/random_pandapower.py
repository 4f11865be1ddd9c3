"""Seeded random pandapower networks, with every element and option that radopf reads."""

import numpy as np
import pandapower as pp

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
OPTIONS = {
    "consider_line_temperature": True,
    "trafo_model": "pi",
    "trafo_loading": "power",
    "trafo3w_losses": "star",
    "switch_rx_ratio": 0.7,
    "neglect_open_switch_branches": True,
    "calculate_voltage_angles": False,
    "enforce_q_lims": True,
    "enforce_p_lims": True,
    "voltage_depend_loads": False,
    "distributed_slack": True,
}


def random_net(seed):
    random = np.random.default_rng(seed)
    net = pp.create_empty_network(sn_mva=10 ** random.uniform(-1, 3), f_hz=random.choice([50, 60]))
    source = _bus(net, 110)
    pp.create_ext_grid(net, source, vm_pu=random.uniform(0.99, 1.02), va_degree=seed % 3 * 10)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    buses = _substation(net, random, source)
    for _ in range(random.integers(3, 9)):
        buses.append(_extension(net, random, random.choice(buses)))
    _idle_branches(net, random, buses)
    for _ in range(random.integers(3, 9)):
        _fixed_element(net, random, random.choice(buses))
    for _ in range(random.integers(1, 5)):
        _controllable_element(net, random, random.choice(buses))
    net.line["temperature_degree_celsius"], net.line["alpha"] = random.uniform(20, 90), 0.004
    chosen = {name: value for name, value in OPTIONS.items() if random.random() < 0.3}
    pp.set_user_pf_options(net, **chosen)
    if "voltage_depend_loads" in chosen:
        net.load["const_z_p_percent"] = 40.0
    return net


def _bus(net, kv=20):
    index = net.bus.index.max() + 3 if len(net.bus) else 0
    return pp.create_bus(net, kv, index=index, min_vm_pu=0.88, max_vm_pu=1.07)


def _substation(net, random, source):
    busbar, common = _bus(net), {"tap_pos": random.integers(-1, 2)}
    common["max_loading_percent"] = random.uniform(15, 100)
    if random.random() < 0.3:
        tertiary, kind = _bus(net, 10), "63/25/38 MVA 110/20/10 kV"
        pp.create_transformer3w(net, source, busbar, tertiary, kind, **common)
        pp.create_load(net, tertiary, 1, 0.2)
    else:
        common |= {"parallel": random.integers(1, 3), "df": random.uniform(0.8, 1)}
        pp.create_transformer(net, source, busbar, "25 MVA 110/20 kV", **common)
        net.trafo["vn_lv_kv"] = random.choice([20, 20.3])
    return [busbar]


def _extension(net, random, parent):
    bus, kind = _bus(net), random.choice(["line"] * 4 + ["switch", "breaker", "impedance"])
    if kind == "line":
        ends, limit = random.permutation([parent, bus]), random.uniform(40, 100)
        sizes = {"parallel": random.integers(1, 3), "df": random.uniform(0.8, 1)}
        line = pp.create_line(net, *ends, random.uniform(0.5, 5), CABLE, **sizes)
        net.line.loc[line, ["max_loading_percent", "g_us_per_km"]] = limit, random.uniform(0, 3)
    elif kind == "impedance":
        pp.create_impedance(net, parent, bus, 0.01, 0.02, random.uniform(4, 8), bf_pu=1e-3)
    else:
        pp.create_switch(net, parent, bus, "b", z_ohm=0.05 * (kind == "breaker"))
        if kind == "switch" and random.random() < 0.5:  # a cable that the switch shorts
            pp.create_line(net, parent, bus, 2, CABLE)
    return bus


def _idle_branches(net, random, buses):
    one, other = random.choice(buses, 2, replace=False)
    pp.create_switch(net, other, pp.create_line(net, one, other, 3, CABLE), "l", closed=False)
    pp.create_line(net, one, other, 1, CABLE, in_service=False)
    dark = _bus(net)
    pp.create_switch(net, one, dark, "b", closed=False)
    pp.create_load(net, dark, 1)


def _fixed_element(net, random, bus):
    p, q, kind = random.uniform(0.05, 0.6), random.uniform(-0.2, 0.2), random.integers(8)
    common = {"scaling": random.uniform(0.5, 1.2), "in_service": random.random() < 0.9}
    if kind == 0:
        pp.create_sgen(net, bus, p, q, min_q_mvar=0.05, max_q_mvar=0.1, max_p_mw=0.3, **common)
    elif kind == 1:
        pp.create_storage(net, bus, p, 2, q, **common)
    elif kind == 2:
        pp.create_motor(net, bus, p, 0.85, efficiency_percent=92, loading_percent=80, **common)
    elif kind == 3:
        pp.create_ward(net, bus, p, q, 0.1, -0.05)
    elif kind == 4:
        pp.create_shunt(net, bus, q, 0.01, vn_kv=21, step=2, max_step=3)
    elif kind == 5:
        create = random.choice([pp.create_asymmetric_load, pp.create_asymmetric_sgen])
        create(net, bus, p_a_mw=p / 2, p_c_mw=p / 3, q_b_mvar=q, **common)
    else:
        pp.create_load(net, bus, p, q, **common)


def _controllable_element(net, random, bus):
    kind, low = random.choice(["sgen", "sgen", "gen", "load", "storage"]), random.uniform(-0.6, 0.3)
    limits = {"min_p_mw": -0.5 * (kind == "storage"), "max_p_mw": random.uniform(1, 12)}
    limits |= {"min_q_mvar": low, "max_q_mvar": low + random.choice([0, 0.5]), "scaling": 0.7}
    extra = {"max_e_mwh": 2} if kind == "storage" else {}
    index = getattr(pp, f"create_{kind}")(net, bus, 0.4, controllable=True, **limits, **extra)
    price = random.uniform(0, 45) if kind in ("sgen", "gen") else -random.uniform(40, 70)
    if random.random() < 0.3:
        pp.create_pwl_cost(net, index, kind, [[-1, 1, price], [1, 12, price + 10]])
    else:
        pp.create_poly_cost(net, index, kind, price, cp2_eur_per_mw2=random.choice([0, 1]))
