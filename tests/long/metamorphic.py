"""One problem in other units and with placeholder limits: python tests/long/metamorphic.py 10000

Each seed is solved in plain units and again in disguise. A point of either, checked here without
radopf, must respect the other's proof wherever it meets the other's limits.
"""

import copy
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))  # for the helpers, when run as a script

from helpers.random_cases import BASE, branch_flows, random_case

import radopf

SECONDS = 20
# What stands in the plain case, in MW, where the disguised one has a placeholder.
GENEROUS = 2000.0
PG_LIMITS, QG_LIMITS, RATE_A = [9, 8], [4, 3], 5


class Disguise(NamedTuple):
    power: float
    base: float
    cost: float
    idle: float  # in the disguised case's MW


def plain_case(seed):
    """Every fifth case is meshed. Generous limits go on the slack, a dear unit and branches."""
    random, meshed = np.random.default_rng([seed, 1]), seed % 5 == 4
    case = random_case(seed, 3 + seed % 2 if meshed else None, seed % 3 == 1, meshed).case
    gen, branch = case["gen"], case["branch"]
    gen[np.isinf(gen)] = np.copysign(GENEROUS, gen[np.isinf(gen)])
    gen[0, [3, 4, 8, 9]] = np.where(
        random.random(4) < 0.5, GENEROUS * np.array([1, -1, 1, -1]), gen[0, [3, 4, 8, 9]]
    )
    branch[(branch[:, RATE_A] == 0) & (random.random(len(branch)) < 0.3), RATE_A] = GENEROUS
    if random.random() < 0.6:
        dear, cost, price = gen[0].copy(), np.zeros(10), 10 ** random.uniform(2, 4)
        dear[0], reactive = random.integers(len(case["bus"])) + 1, GENEROUS * random.integers(2)
        dear[[3, 4, 8, 9]] = reactive, -reactive, GENEROUS, 0
        cost[:6] = 2, 0, 0, 2, price, 0
        if random.random() < 0.3:
            cost[:] = 1, 0, 0, 3, 0, 0, 10, 10 * price, 20, 30 * price
        case["gen"], case["gencost"] = np.vstack([gen, dear]), np.vstack([case["gencost"], cost])
    return case


def random_disguise(seed):
    random = np.random.default_rng([seed, 2])
    power, base, cost, idle = 10 ** random.uniform([-7, -3, -6, 4], [3, 4, 6, 12])
    return Disguise(power, base, cost, max(idle, GENEROUS * power) if seed % 7 else np.inf)


def disguised(plain, by):
    case = copy.deepcopy(plain) | {"baseMVA": by.base}
    case["bus"][:, 2:6] *= by.power
    for table, columns in (("gen", PG_LIMITS + QG_LIMITS), ("branch", [RATE_A])):
        limits = case[table][:, columns]
        idle = np.abs(limits) == GENEROUS
        case[table][:, columns] = np.where(idle, np.copysign(by.idle, limits), limits * by.power)
    case["branch"][:, 2:5] *= (by.base / BASE / by.power) ** np.array([1, 1, -1])
    for row in case["gencost"]:
        if row[0] == 1:
            row[4:] *= np.tile([by.power, by.cost], 3)
        else:
            count = int(row[3])
            row[4 : 4 + count] *= by.cost / by.power ** np.arange(count)[::-1]
    return case


def plain_point(result, power=1.0):
    voltage = result.bus.vm * np.exp(1j * np.radians(result.bus.va))
    return voltage, (result.gen.pg + 1j * result.gen.qg) / power


def mismatch(case, voltage, output):
    """The worst bus balance of the plain case, in MVA."""
    bus, branch = case["bus"], case["branch"]
    surplus = -(bus[:, 2] + 1j * bus[:, 3]) - (bus[:, 4] - 1j * bus[:, 5]) * np.abs(voltage) ** 2
    np.add.at(surplus, case["gen"][:, 0].astype(int) - 1, output)
    for end, flow in enumerate(branch_flows(branch, voltage)):
        np.subtract.at(surplus, branch[:, end].astype(int) - 1, flow)
    return np.abs(surplus).max()


def is_modest(case, voltage, output):
    """Whether the point keeps within the generous limits."""
    flows = branch_flows(case["branch"], voltage)
    return max(np.abs(output).max(), np.abs(flows).max()) < GENEROUS


def refutes(cost, result, unit):
    """Whether a point of this cost, in plain units, contradicts the result's proof."""
    if result.status == "infeasible":
        return True
    bound = -np.inf if result.lower_bound is None else result.lower_bound / unit
    return bound > cost + 1e-6 * max(abs(cost), 100)


def faults(plain, one, other, by):
    found = []
    if one.objective is not None and refutes(one.objective, other, by.cost):
        found.append(f"{other.status} at {other.lower_bound}, but {one.objective * by.cost} exists")
    if other.objective is not None:
        point = plain_point(other, by.power)
        if mismatch(plain, *point) > 1e-6 * BASE:
            found.append(f"its point misses a balance by {mismatch(plain, *point)} MVA")
        if is_modest(plain, *point) and refutes(other.objective / by.cost, one, 1.0):
            found.append(f"its {other.objective / by.cost} refutes the plain {one.lower_bound}")
    if other.status == "optimal":
        gap = (other.objective - other.lower_bound) / by.cost
        if gap > 1e-4 * max(abs(other.objective) / by.cost, 100):
            found.append(f"optimal with a gap of {gap} in plain units")
    return found


def check(seed):
    """How the disguised case ended, and what is wrong with that."""
    plain, by = plain_case(seed), random_disguise(seed)
    shape = "radial" if radopf.read(plain).is_radial else "meshed"
    options = {"diagnose": False, "time_limit": SECONDS}
    one = radopf.solve(plain, **options)
    try:
        method = "scip" if seed % 4 == 2 else "auto"
        other = radopf.solve(disguised(plain, by), method=method, **options)
    except radopf.InputError as error:
        if "impedance" not in str(error):
            raise
        return f"{shape} refused for rounding", []
    ending = "proven" if other.status in ("optimal", "infeasible") else "unproven"
    if ending == "unproven" and any("rounding" in each for each in other.warnings):
        ending = "stopped for rounding"
    elif ending == "unproven" and one.status not in ("optimal", "infeasible"):
        ending = "unproven in plain units too"
    return f"{shape} {ending}", faults(plain, one, other, by)


if __name__ == "__main__":
    seeds, tally = range(*map(int, sys.argv[1:] or [10_000])), Counter()
    with Pool() as pool:
        for seed, (ending, wrong) in zip(seeds, pool.imap(check, seeds), strict=True):
            tally.update([ending] + ["WRONG"] * bool(wrong))
            if wrong or "unproven" in ending:
                print(f"seed {seed}: {ending}", *wrong, flush=True)
    print(f"{len(seeds)} networks:", dict(tally))
    sys.exit(bool(tally["WRONG"]))
