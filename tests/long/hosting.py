"""Hosting against a fine scan by power flow: python tests/long/hosting.py 300

The scan is Newton's method, written here, at every setting of the taps and shunts.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))  # for the helpers, when run as a script

from helpers.claims import run_many
from helpers.random_cases import random_case
from helpers.random_controls import fixed_cases, in_other_units

import radopf

STEPS = 40


def hosting_case(seed):
    """A network inside its limits, with fixed outputs. Some have loops, controls or ZIP loads."""
    random = np.random.default_rng([seed, 4])
    known = random_case(seed, int(random.integers(3, 8)), meshed=int(seed % 7 == 0))
    case, output = known.case, known.output
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    bus[0, 11:13] = abs(known.voltage[0])
    gen[1:, 8], gen[1:, 9], gen[1:, 3], gen[1:, 4] = output.real[1:], 0, *[output.imag[1:]] * 2
    if seed % 2:  # so that voltages decide
        branch[:, 5], branch[:, 11:13] = 0, (-360, 360)
    power = in_other_units(case, random)
    case["tap_control"], case["shunt_control"] = np.empty((0, 4)), np.empty((0, 4))
    if seed % 3 == 0:
        row, step = random.integers(len(branch)), random.uniform(0.005, 0.06)
        ratio = branch[row, 8] or 1
        case["tap_control"] = np.array([[row + 1, ratio - step, ratio + step, 3]])
        case["shunt_control"] = np.array(
            [[len(bus), 0, power * random.uniform(-30, 30), seed % 2 + 1]]
        )
    if seed % 5 == 0:
        case["load_shares"] = np.array([[len(bus), *random.uniform(0, 0.1, 4)]])
    return case, power


class Scanned:
    """One setting of a case, as a dense admittance matrix."""

    def __init__(self, case):
        self.bus, self.branch, self.base = case["bus"], case["branch"], case["baseMVA"]
        r, x, b, _, _, _, ratio, shift = self.branch[:, 2:10].T
        self.f, self.t = (self.branch[:, :2].astype(int) - 1).T
        y, tap = 1 / (r + 1j * x), np.where(ratio == 0, 1, ratio) * np.exp(1j * np.radians(shift))
        self.y = (y + 0.5j * b) / abs(tap) ** 2, -y / tap.conj(), -y / tap, y + 0.5j * b
        self.matrix = np.diag(self.bus[:, 4] + 1j * self.bus[:, 5]) / self.base
        for k, values in enumerate(self.y):
            np.add.at(self.matrix, ((self.f, self.t)[k // 2], (self.f, self.t)[k % 2]), values)
        self.fed, gen = np.zeros(len(self.bus), complex), case["gen"]
        np.add.at(
            self.fed,
            gen[:, 0].astype(int) - 1,
            gen[:, 8].clip(max=1e9) + 1j * gen[:, 3].clip(max=1e9),
        )
        self.shares = np.zeros((len(self.bus), 4))
        for bus, *shares in case.get("load_shares", ()):
            self.shares[int(bus) - 1] = shares
        unloaded = np.linalg.solve(self.matrix[1:, 1:], -self.matrix[1:, 0])
        self.start = np.append(1, unloaded) * self.bus[0, 11]

    def mismatch(self, v, added):
        (pz, pi, qz, qi), m = self.shares.T, np.abs(v)
        p = self.bus[:, 2] * (1 + pz * (m**2 - 1) + pi * (m - 1))
        q = self.bus[:, 3] * (1 + qz * (m**2 - 1) + qi * (m - 1))
        miss = (v * (v @ self.matrix.T).conj() - (self.fed + added - p - 1j * q) / self.base)[
            ..., 1:
        ]
        return np.concatenate([miss.real, miss.imag], axis=-1)

    def flow(self, added):
        v, n = self.start, len(self.bus) - 1
        nudges = 1e-7 * np.vstack([np.eye(n + 1)[1:], 1j * np.eye(n + 1)[1:]])
        for _ in range(25):
            jacobian = (
                self.mismatch(v + nudges, added) - self.mismatch(v - nudges, added)
            ).T / 2e-7
            step = np.linalg.solve(jacobian, -self.mismatch(v, added))
            v = v + np.append(0, step[:n] + 1j * step[n:])
            if np.abs(step).max() < 1e-11:
                return v
        return None

    def keeps_limits(self, added, slack):
        if (v := self.flow(added)) is None:
            return False
        bus, branch, (vf, vt), y = self.bus, self.branch, v[[self.f, self.t]], self.y
        flows = np.abs([vf * (y[0] * vf + y[1] * vt).conj(), vt * (y[2] * vf + y[3] * vt).conj()])
        angle = branch[:, 9] + np.angle(vf / vt * np.exp(-1j * np.radians(branch[:, 9])), deg=True)
        misses = [
            (bus[:, 12] - abs(v))[1:],
            (abs(v) - bus[:, 11])[1:],
            flows.max(axis=0) * self.base / np.where(branch[:, 5], branch[:, 5], np.inf) - 1,
            np.radians(branch[:, 11] - angle),
            np.radians(angle - branch[:, 12]),
        ]
        return np.concatenate(misses).max() <= slack


def disagreements(seed):
    case, power = hosting_case(seed)
    is_load, factor = seed % 4 == 1, (1.0, 0.9)[seed // 2 % 2]
    reactive = "inject" if factor < 1 and seed % 3 else "absorb"
    unit = {"load": is_load, "power_factor": factor, "reactive": reactive}
    found = radopf.hosting(case, max_mw=400 * power, jobs=1, **unit)
    settings, wrong = list(map(Scanned, fixed_cases(case))), []
    per_mw = (-1 if is_load else 1) + 1j * np.tan(np.arccos(factor)) * (-1) ** (
        reactive == "absorb"
    )

    def is_safe(bus, mw, slack):
        added = np.eye(len(case["bus"]))[bus - 1] * mw * per_mw
        return any(each.keeps_limits(added, slack) for each in settings)

    if found.status in ("infeasible", "unknown"):
        return found, [f"it is {found.status}"] * bool(is_safe(1, 0, 0) or not found.violations)
    for bus in found.buses:
        if bus.capacity is None:
            wrong.append(f"bus {bus.id}: {bus.message}")
            continue
        if not all(is_safe(bus.id, mw, 1e-8) for mw in np.linspace(0, bus.capacity, STEPS)):
            wrong.append(f"bus {bus.id} breaks a limit below {bus.capacity}")
        if bus.upper_bound is not None and is_safe(bus.id, bus.upper_bound, -1e-9):
            wrong.append(f"bus {bus.id} keeps the limits at {bus.upper_bound}")
        if bus.status == "optimal" and bus.capacity < found.max_mw and bus.upper_bound is None:
            wrong.append(f"bus {bus.id} has no upper bound")
    return found, wrong


if __name__ == "__main__":
    sys.exit(run_many(disagreements, int([*sys.argv, 300][1])))
