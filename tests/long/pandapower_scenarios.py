"""Scenarios against edited tables: python tests/long/pandapower_scenarios.py 300

Each random pandapower network gets its scenarios in two ways: as columns of a batch and of a
schedule, and by editing its tables. Both must have one optimum, which `runpp` must confirm. Its
switches are then reconfigured, against solving and running every state of them.
"""

import copy
import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.topology
import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))  # for the helpers, when run as a script

from helpers.claims import run_many
from helpers.random_pandapower import CABLE, random_net

import radopf
from radopf._formats.reading import read_for
from radopf._solve.options import Options
from radopf._studies.batch import running
from radopf._studies.scenarios.reading import ScenarioInput

LOADS = {"load": "scaling", "motor": "scaling", "asymmetric_load": "scaling"}
STEPS = 2


def network(seed):
    """`random_net` with a capability curve, rated switches, dead buses and a second tie."""
    net, random = random_net(seed), np.random.default_rng([seed, 3])
    net.storage["controllable"] = False  # a schedule would give it a memory
    for costs in ("poly_cost", "pwl_cost"):
        net[costs] = net[costs][net[costs].et != "storage"]
    buses = net.bus.index[net.bus.vn_kv == 20][:-1]  # the last one is dark
    net.load = net.load[net.load.bus != net.bus.index[-1]]

    limits = {"min_p_mw": 0, "max_p_mw": random.uniform(0.5, 1.5), "sn_mva": 5}
    pv = pp.create_sgen(net, random.choice(buses), 0, controllable=True, name="PV", **limits)
    points = {
        "p_mw": [0.0, 2.0, 6.0],
        "q_min_mvar": [-0.1, -1.0, -0.4],
        "q_max_mvar": [0.1, 1, 0.4],
    }
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    curve = ["reactive_capability_curve", "id_q_capability_characteristic", "curve_style"]
    net.sgen.loc[pv, curve] = True, 0, "straightLineYValues"
    for bus in random.choice(buses, 3):
        pp.create_load(net, bus, random.uniform(0.1, 0.8), 0.1, scaling=random.choice([1, 0.6]))
        pp.create_sgen(net, bus, random.uniform(0, 0.5), -0.05)

    dead = pp.create_bus(net, 20, in_service=False)
    pp.create_load(net, dead, 1)
    coupling = {"closed": random.random() < 0.5, "z_ohm": random.choice([0, 0.1])}
    pp.create_switch(net, random.choice(buses), dead, "b", **coupling)
    if random.random() < 0.5:
        pp.create_line(net, random.choice(buses), dead, 1, CABLE)
    net.line = net.line.fillna({"temperature_degree_celsius": 50, "alpha": 0.004})
    for line in net.line.index[net.line.in_service][:2]:
        end = net.line.loc[line, random.choice(["from_bus", "to_bus"])]
        pp.create_switch(net, end, line, "l", in_ka=random.choice([np.nan, 0.04, 0.1]))
    return net, random, buses


def scenario(net, random, buses):
    """Columns by heading. A set load is at a bus with only plain loads, so an edit is plain too."""
    others = {*net.motor.bus, *net.asymmetric_load.bus}
    fixed = net.load[net.load.in_service & (net.load.get("controllable") != True)]  # noqa: E712
    loaded = [bus for bus in buses if bus in set(fixed.bus) - others]
    columns = {"pmax:PV": random.uniform(1, 6, STEPS), "price:1": random.uniform(20, 80, STEPS)}
    candidates = {
        "load_scale": (0.3, 1.5),
        f"load_scale:{random.choice(buses)}": (0, 2),
        "vmax": (1.02, 1.06),
        f"vmax:{random.choice(buses)}": (1.0, 1.1),
        f"vmin:{random.choice(buses)}": (0.9, 1.0),
        **{f"pd:{bus}": (0, 1) for bus in random.permutation(loaded)[:1]},
    }
    chosen = {name: span for name, span in candidates.items() if random.random() < 0.6}
    return columns | {name: random.uniform(*span, STEPS) for name, span in chosen.items()}


def edited(net, values):
    """The network in one scenario, by pandapower's tables alone. Settings come before scales."""
    net = copy.deepcopy(net)
    for heading, value in sorted(values.items(), key=lambda it: ("scale" in it[0], ":" in it[0])):
        field, _, where = heading.partition(":")
        if field == "pmax":
            net.sgen.loc[net.sgen.name == where, "max_p_mw"] = value
        elif field == "price":
            net.poly_cost.loc[net.poly_cost.et == "ext_grid", "cp1_eur_per_mw"] = value
        elif field in ("vmin", "vmax"):
            rows = int(where) if where else net.bus.vn_kv < 110
            net.bus.loc[rows, f"{field[1:]}_vm_pu"] = value
        elif field == "pd":
            own = net.load.index[_fixed(net.load) & (net.load.bus == int(where))]
            net.load.loc[own, "p_mw"] = 0.0
            net.load.loc[own[0], "p_mw"] = value / net.load.scaling[own[0]]
        else:
            for kind, column in LOADS.items():
                at = net[kind].bus == int(where) if where else True
                net[kind].loc[_fixed(net[kind]) & at, column] *= value
    return net


def _fixed(table):
    return table.in_service & (table.get("controllable", False) != True)  # noqa: E712


def by_runpp(net, pg, qg, vm):
    """A copy after `runpp` at this dispatch. `vm` is the voltage by pandapower's bus index."""
    net, row = copy.deepcopy(net), len(net.ext_grid)
    net.user_pf_options.pop("distributed_slack", None)
    net.sgen["reactive_capability_curve"] = False
    for kind, sign in (("gen", 1), ("sgen", 1), ("load", -1)):
        free = net[kind].index[net[kind].get("controllable", np.zeros(len(net[kind]))) == 1]
        for index in free:
            net[kind].loc[index, ["p_mw", "scaling"]] = sign * pg[row], 1.0
            net[kind].loc[index, ["min_q_mvar", "max_q_mvar"]] = np.nan
            if kind == "gen":
                net.gen.loc[index, "vm_pu"] = vm[net.gen.bus[index]]
            else:
                net[kind].loc[index, "q_mvar"] = sign * qg[row]
            row += 1
    pp.runpp(net, numba=False)
    return net


def runpp_faults(net, point):
    """Where `runpp` at the dispatch of a result or a step differs from it, or breaks a limit."""
    rows = radopf.read(net)._origin.pandapower.bus_rows
    vm = pd.Series({bus: point.bus.vm[row] or np.nan for bus, row in rows.items()})
    run = by_runpp(net, point.gen.pg, point.gen.qg, vm)
    pv = run.res_sgen[run.sgen.name == "PV"].iloc[0]
    curve = run.q_capability_curve_table
    run.line["max_loading_percent"] = run.line.get("max_loading_percent", np.nan)
    limited = run.switch.element.map(run.line.max_loading_percent).notna() & (run.switch.et == "l")
    checks = {
        "other voltages": ((run.res_bus.vm_pu - vm).abs() > 1e-6).any(),
        "another import": abs(run.res_ext_grid.p_mw[0] - point.gen.pg[0]) > 1e-4,
        "a voltage too high": (run.res_bus.vm_pu > run.bus.max_vm_pu + 1e-6)[1:].any(),
        "a voltage too low": (run.res_bus.vm_pu < run.bus.min_vm_pu - 1e-6).any(),
        "a line overloaded": (
            run.res_line.loading_percent > run.line.max_loading_percent + 1e-2
        ).any(),
        "a switch overloaded": (run.res_switch.loading_percent[limited] > 100.01).any(),
        "Q off the curve": abs(pv.q_mvar) > np.interp(pv.p_mw, curve.p_mw, curve.q_max_mvar) + 1e-5,
    }
    return [f"runpp finds {fault}" for fault, found in checks.items() if found]


def differ(one, other):
    """Whether two optima are further apart than their gaps allow. None is an infeasible one."""
    if one is None or other is None:
        return one is not other
    return abs(one - other) > 2e-4 * max(abs(one), 1)


def scenario_faults(net, columns):
    planned = running.plan(net, ScenarioInput(columns), Options(time_limit=30), "cost")
    rows, wrong = planned.job.solve([planned.item(k) for k in range(STEPS)]), []
    day = radopf.schedule(net, columns, diagnose=False, time_limit=30)
    for k, row in enumerate(rows):
        by_hand = edited(net, {name: values[k] for name, values in columns.items()})
        try:
            result = radopf.solve(by_hand, diagnose=False, time_limit=30)
        except radopf.InputError:  # limits that cross
            wrong += [f"step {k} is {row['status']}, not an error"] * (row["status"] != "error")
            continue
        if result.status != row["status"] or differ(result.objective, row["objective"]):
            wrong.append(f"step {k}: the batch has {row}, and the tables give {result!r}")
        if day.steps:
            wrong += runpp_faults(by_hand, day.steps[k])
        elif result.objective is not None:
            wrong += runpp_faults(by_hand, result)
    costs = [row.get("objective") for row in rows]
    if differ(day.objective, None if None in costs else sum(costs)):
        wrong.append(f"the schedule costs {day.objective}, and its steps {costs}")
    return day, wrong


def switching_faults(net):
    """Every state of the line switches that supplies all buses without a loop is a candidate."""
    best, switches = radopf.reconfigure(net, diagnose=False, time_limit=30), net.switch.et == "l"
    lit, wrong = _lit(net), []
    for closed in itertools.product((False, True), repeat=switches.sum()):
        state = copy.deepcopy(net)
        state.switch.loc[switches, "closed"] = closed
        state.switch.loc[
            (state.switch.et == "b") & (state.switch.element == net.bus.index[-2]), "closed"
        ] = True
        read = read_for(state, "cost")
        if not (_lit(state) >= lit and read.is_radial and _has_no_parallels(read)):
            continue
        cost = radopf.solve(read, diagnose=False, time_limit=30).objective
        if cost is not None and (
            best.lower_bound is None or best.lower_bound > cost + 1e-6 * abs(cost)
        ):
            wrong.append(f"reconfigure gives {best!r}, but the switches {closed} cost {cost}")
    if best.objective is not None:
        moved = copy.deepcopy(net)
        for move in best.settings:
            moved.switch.loc[move.row, "closed"] = bool(move.after)
        wrong += [f"after switching, {fault}" for fault in runpp_faults(moved, best)]
    return wrong


def _lit(net):
    return set(net.bus.index[net.bus.in_service]) - pp.topology.unsupplied_buses(net)


def _has_no_parallels(read):
    return read._grid.topology.branches.size == read._grid.topology.line_branch.size


def disagreements(seed, switching=True):
    net, random, buses = network(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            day, wrong = scenario_faults(net, scenario(net, random, buses))
        except radopf.InputError as error:  # a step whose limits cross
            assert "no value lies between" in str(error)
            day, wrong = radopf.solve(net, diagnose=False), []
        return day, wrong + (switching_faults(net) if switching else [])


if __name__ == "__main__":
    sys.exit(run_many(disagreements, int([*sys.argv, 300][1])))
