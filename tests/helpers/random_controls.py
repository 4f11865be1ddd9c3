"""Seeded small cases with devices, and their optima by trying every setting."""

import copy
import itertools

import numpy as np

import radopf
from helpers.random_cases import random_case

FIELDS = "tap_control", "shunt_control", "inverter"


def in_other_units(case, random):
    """The same network on another base, with powers scaled, and often a placeholder limit."""
    power, base = 10.0 ** random.choice([0, 0, -2, -3, 1]), 10.0 ** random.choice([0, 0, -1, 1])
    case["baseMVA"] *= power * base
    case["bus"][:, 2:6] *= power
    case["gen"][:, [3, 4, *range(8, 16)]] *= power
    case["branch"][:, 2:6] *= [base, base, 1 / base, power]
    for row in case["gencost"]:
        row[4:] *= power ** np.array([1, 0, 1, 0, 1, 0] if row[0] == 1 else [-2, -1, 0, 0, 0, 0])
    case["branch"][case["branch"][:, 5] == 0, 5] = random.choice([0, 9900, 1e9]) * max(power, 1)
    return power


def controlled_case(seed):
    random = np.random.default_rng([seed, 1])
    known = random_case(seed, int(random.integers(2, 7)), squeeze=seed % 3 == 0)
    case, (p, q) = known.case, (known.output.real, known.output.imag)
    branch, gen = case["branch"], case["gen"]
    if random.random() < 0.3:  # a curve that narrows, and passes near the known point
        slope, room = random.uniform(0, 0.5, 2), random.uniform(1, 20, 2)
        ends = [
            q[-1] + side * (r - s * (at - p[-1]))
            for at in (-1, p[-1])
            for side, r, s in zip((-1, 1), room, slope, strict=True)
        ]
        gen[-1, 10:16] = -1, p[-1], *ends
    power = in_other_units(case, random)

    rows = random.permutation(len(branch))[: random.integers(0 if seed % 5 == 0 else 1, 3)]
    ratio, step = np.where(branch[rows, 8] == 0, 1, branch[rows, 8]), random.uniform(0.003, 0.03)
    below, above = random.integers(0, 3, (2, len(rows)))
    ratio = ratio + step * random.uniform(-1, 1) * (random.random() < 0.3)
    ends = ratio - below * step, ratio + above * step
    case["tap_control"] = np.column_stack([rows + 1, *ends, below + above + 1])
    banks = random.integers(0, 3)
    case["shunt_control"] = np.column_stack(
        [
            random.integers(1, len(case["bus"]) + 1, banks),
            power * random.uniform(0, 3, banks) * (random.random(banks) < 0.3),
            power * random.uniform(-12, 12, banks),
            random.integers(1, 3, banks),
        ]
    )
    gens = np.flatnonzero(random.random(len(gen)) < 0.4)
    mva = np.hypot(p, q)[gens] * random.uniform(0.98, 1.3, len(gens))
    factor = p[gens] / np.hypot(p, q)[gens] * random.uniform(0.9, 1.0, len(gens))
    chosen = random.random((2, len(gens))) < 0.7
    case["inverter"] = np.column_stack([gens + 1, *([power * mva, factor] * chosen)])
    return case


def fixed_cases(case):
    """The case without its tables, at each setting of the taps and shunts."""
    ratios = [np.linspace(low, high, int(count)) for _, low, high, count in case["tap_control"]]
    steps = [range(int(row[3]) + 1) for row in case["shunt_control"]]
    for chosen, counts in itertools.product(itertools.product(*ratios), itertools.product(*steps)):
        fixed = {name: copy.copy(value) for name, value in case.items() if name not in FIELDS}
        fixed["branch"][case["tap_control"][:, 0].astype(int) - 1, 8] = chosen
        for (bus, gs, bs, _), count in zip(case["shunt_control"], counts, strict=True):
            fixed["bus"][fixed["bus"][:, 0] == bus, 4:6] += [count * gs, count * bs]
        yield fixed


def with_own_limits(fixed, inverters):
    """A model in which the test, and not radopf, writes the curves and the inverters."""
    curves = fixed["gen"][:, 10:16].copy()
    fixed["gen"][:, 10:16] = 0
    opf = radopf.OPF(fixed)
    for k in np.flatnonzero(curves[:, 0] != curves[:, 1]):
        p1, p2, low1, high1, low2, high2 = curves[k]
        share = (opf.pg[k] - p1) / (p2 - p1)
        opf.model.add(opf.qg[k] >= share * (low2 - low1) + low1)
        opf.model.add(opf.qg[k] <= share * (high2 - high1) + high1)
    for row, mva, factor in inverters:
        p, q = opf.pg[int(row) - 1], opf.qg[int(row) - 1]
        if mva:
            opf.model.add(radopf.SecondOrderCone(mva, p, q))
        for side in (1, -1) if factor else ():
            opf.model.add(q * side <= p * np.tan(np.arccos(factor)))
    return opf


def by_enumeration(case):
    """The result of each setting."""
    models = (with_own_limits(fixed, case["inverter"]) for fixed in fixed_cases(case))
    return [opf.solve(method="tree", diagnose=False, time_limit=20) for opf in models]
