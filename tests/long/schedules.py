"""Tiny horizons against SCIP on a model written here: python tests/long/schedules.py 300"""

import sys
from pathlib import Path

import numpy as np
import pyscipopt

sys.path.append(str(Path(__file__).parents[1]))  # for the helpers, when run as a script

from helpers.blind import faults_when_blind
from helpers.claims import run_many

import radopf


class Tiny:
    """A line of buses with PV at its end and a battery on it, in p.u. of `unit` MW."""

    def __init__(self, seed):
        draw = np.random.default_rng(seed).uniform
        self.buses, steps, self.unit = (
            2 + seed % 2,
            2 + seed // 2 % 2,
            10.0 ** (seed % 3 - seed % 5),
        )
        self.r, self.x, self.load = draw(0.02, 0.06, 3), draw(0.02, 0.06, 3), draw(0.1, 0.5, 3)
        self.scale, self.sun, self.price = (
            draw(0.3, 1.6, steps),
            draw(-1, 3, steps).clip(0),
            draw(-40, 80, steps),
        )
        self.hours, self.at, self.vmin = (
            (1, 0.25, 2)[seed % 3],
            1 + seed // 3 % (self.buses - 1),
            draw(0.92, 0.99),
        )
        self.battery = {
            "energy": draw(0, 0.4),
            "energy_rating": draw(0.4, 1.5),
            "p_loss": 0.01 * (seed % 4 == 1),
        }
        self.battery |= {"charge_rating": 0.5, "discharge_rating": 0.4, "qmin": -0.1, "qmax": 0.2}
        self.battery["thermal_rating"] = 0.45 if seed % 2 else 1e9
        self.efficiency = (draw(0.7, 1), draw(0.7, 1)) if seed % 7 else (1.0, 1.0)

    def by_radopf(self, **options):
        unit, net = self.unit, radopf.NetworkBuilder(base_mva=100)
        net.add_bus(0, vmin=1, vmax=1, reference=True)
        for k in range(1, self.buses):
            net.add_bus(
                k, pd=unit * self.load[k], qd=unit * self.load[k] / 3, vmin=self.vmin, vmax=1.05
            )
            net.add_branch(k - 1, k, r=100 / unit * self.r[k], x=100 / unit * self.x[k])
        net.add_gen(0, pmin=-1e9, pmax=1e9, price=1)
        net.add_gen(self.buses - 1, pmax=unit, qmin=0, qmax=0, price=0)
        shares = dict(
            zip(("charge_efficiency", "discharge_efficiency"), self.efficiency, strict=True)
        )
        net.add_storage(
            self.at, **{name: unit * value for name, value in self.battery.items()}, **shares
        )
        steps = {"load_scale": self.scale, "pmax_scale:2": self.sun, "price:1": self.price / unit}
        return radopf.schedule(net.build(), steps, hours=self.hours, **options)

    def by_scip(self):
        """Its best cost and its bound."""
        model, own = pyscipopt.Model(), self.battery
        energy, cost, new = own["energy"], 0, model.addVar
        for scale, sun, price in zip(self.scale, self.sun, self.price, strict=True):
            charge, discharge, on = new(), new(), new(vtype="B")
            model.addCons(charge <= own["charge_rating"] * on)
            model.addCons(discharge <= own["discharge_rating"] * (1 - on))
            ps, qs = charge - discharge + own["p_loss"], new(lb=own["qmin"], ub=own["qmax"])
            model.addCons(ps * ps + qs * qs <= min(own["thermal_rating"], 9) ** 2)
            before, energy = energy, new(ub=own["energy_rating"])
            stored = charge * self.efficiency[0] - discharge / self.efficiency[1]
            model.addCons(energy == before + self.hours * stored)
            w, sent_p, sent_q = new(lb=self.vmin**2, ub=1.05**2), -new(ub=sun), 0
            for k in range(self.buses - 1, 0, -1):
                p, q, current = new(lb=-9, ub=9), new(lb=-9, ub=9), new(ub=99)
                model.addCons(p == sent_p + scale * self.load[k] + ps * int(k == self.at))
                model.addCons(q == sent_q + scale * self.load[k] / 3 + qs * int(k == self.at))
                model.addCons(p * p + q * q == w * current)
                r, x, above = self.r[k], self.x[k], new(lb=self.vmin**2, ub=1.05**2) if k > 1 else 1
                model.addCons(w + 2 * (r * p + x * q) + (r * r + x * x) * current == above)
                w, sent_p, sent_q = above, p + r * current, q + x * current
            cost += self.hours * price * sent_p
        model.addCons(energy >= own["energy"])
        model.setObjective(cost)
        model.hideOutput()
        model.setParams({"limits/gap": 1e-5, "limits/time": 20, "numerics/feastol": 1e-8})
        model.optimize()
        if model.getStatus() == "infeasible":
            return np.inf, np.inf
        return model.getObjVal() if model.getNSols() else np.inf, model.getDualbound()


def disagreements(seed):
    tiny = Tiny(seed)
    found, (cost, bound) = tiny.by_radopf(diagnose=False, time_limit=20), tiny.by_scip()
    wrong = [f"it ended as {found.status}"] * bool(found.stopped)
    if found.objective is None:
        return found, wrong + [f"SCIP has a point at {cost}"] * (cost < np.inf)
    if found.lower_bound > cost + 1e-4 or found.objective < bound - 1e-4:
        wrong.append(f"{found.lower_bound} to {found.objective}, but SCIP has {bound} to {cost}")
    wrong += faults_when_blind(tiny.by_radopf, found.objective, tiny.hours)
    charge, discharge = (found.series("storage", name) for name in ("charge", "discharge"))
    return found, wrong + ["it charges and discharges at once"] * bool((charge * discharge).any())


if __name__ == "__main__":
    sys.exit(run_many(disagreements, int([*sys.argv, 300][1])))
