"""Seeded random networks, built around an AC point that is computed here, without radopf."""

from typing import NamedTuple

import numpy as np

BASE = 100.0


class Known(NamedTuple):
    """A PYPOWER case, and a point that satisfies it unless its limits were squeezed."""

    case: dict
    voltage: np.ndarray
    output: np.ndarray  # complex, in MW and MVAr
    cost: float


def branch_flows(branch, voltage):
    """MATPOWER's branch model, in MVA."""
    f, t = branch[:, 0].astype(int) - 1, branch[:, 1].astype(int) - 1
    tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    behind, far = voltage[f] / tap, voltage[t]
    series, half = (behind - far) / (branch[:, 2] + 1j * branch[:, 3]), 0.5j * branch[:, 4]
    at_from, at_to = behind * np.conj(series + half * behind), far * np.conj(half * far - series)
    return at_from * BASE, at_to * BASE


def _branches(random, count, meshed):
    branch, voltage = [], np.full(count, random.uniform(0.97, 1.05), dtype=complex)
    for child in range(1, count):
        parent, z = (
            random.integers(child),
            random.uniform(0.002, 0.06) + 1j * random.uniform(0.01, 0.15),
        )
        z *= 10.0 ** random.choice([0, 0, 0, -1, -3])
        ratio = random.uniform(0.95, 1.05) if random.random() < 0.3 else 0.0
        shift = random.choice([-30, 5, 150]) if ratio and random.random() < 0.5 else 0.0
        tap, drop = (
            (ratio or 1) * np.exp(1j * np.radians(shift)),
            z * complex(*random.normal(0, 0.4, 2)),
        )
        forward = random.random() < 0.5
        voltage[child] = voltage[parent] * (1 - drop) * (1 / tap if forward else tap)
        ends = (parent + 1, child + 1) if forward else (child + 1, parent + 1)
        charging = random.uniform(0, 0.1) * (random.random() < 0.5)
        branch.append(
            [
                *ends,
                z.real * (random.random() < 0.9),
                z.imag,
                charging,
                0,
                0,
                0,
                ratio,
                shift,
                1,
                -360,
                360,
            ]
        )
        if random.random() < 0.1:
            twin = list(branch[-1])
            twin[:4] = [*(ends if ratio else ends[::-1]), 2 * twin[2], 1.3 * twin[3]]
            branch.append(twin)
    for tie in range(meshed):
        i, j = random.choice(count, 2, replace=False) if tie else (0, count - 1)
        shift = np.degrees(np.angle(voltage[i] / voltage[j])) + random.normal(0, 2)
        branch.append([i + 1, j + 1, 0.02, 0.1, 0, 0, 0, 0, 1, shift, 1, -360, 360])
    return np.array(branch), voltage


def _limit_branches(random, branch, voltage):
    flow = np.abs(branch_flows(branch, voltage)).max(axis=0)
    branch[:, 5] = (flow * random.uniform(1.01, 1.6, len(flow)) + 0.1) * (
        random.random(len(flow)) < 0.4
    )
    for row in branch:
        turn = (
            voltage[int(row[0]) - 1] / voltage[int(row[1]) - 1] * np.exp(-1j * np.radians(row[9]))
        )
        angle, kind = row[9] + np.degrees(np.angle(turn)), random.random()
        if kind < 0.3:
            row[11] = angle - random.uniform(0.1, 5) if kind < 0.25 else -360
            row[12] = angle + random.uniform(0.1, 5)


def _costs(random, output):
    rows, total = np.zeros((len(output), 10)), 0.0
    for row, power in zip(rows, output, strict=True):
        price = random.uniform(-10, 40)
        if random.random() < 0.2:
            x = power + np.array([-150, random.uniform(-20, 20), 150])
            y = np.cumsum([0, price * (x[1] - x[0]), (price + 10) * (x[2] - x[1])])
            row[:], total = (
                [1, 0, 0, 3, *np.column_stack([x, y]).ravel()],
                total + np.interp(power, x, y),
            )
        else:
            row[:7] = [2, 0, 0, 3, random.uniform(0, 0.1) * (random.random() < 0.5), price, 7]
            total += np.polyval(row[4:7], power)
    return rows, total


def random_case(seed, buses=None, squeeze=False, meshed=False):
    """`meshed` counts the ties. With `squeeze`, limits move, so the case may well be infeasible."""
    random = np.random.default_rng(seed)
    count = buses or int(random.integers(3 if meshed else 2, 9))
    branch, voltage = _branches(random, count, meshed)
    _limit_branches(random, branch, voltage)
    vm, shunt = (
        np.abs(voltage),
        random.uniform(0, 5, (2, count)) * (random.random((2, count)) < 0.2),
    )
    sent = (shunt[0] - 1j * shunt[1]) * vm**2
    for end, flow in enumerate(branch_flows(branch, voltage)):
        np.add.at(sent, branch[:, end].astype(int) - 1, flow)
    at = np.append(0, random.integers(count, size=random.integers(0, count // 2 + 2)))
    output = random.uniform(0, 80, len(at)) + 1j * random.uniform(-30, 30, len(at))
    load = -sent
    np.add.at(load, at, output)

    bus, gen = np.ones((count, 13)), np.zeros((len(at), 21))
    bus[:, 0], bus[0, 1], bus[:, 8] = np.arange(1, count + 1), 3, 0
    bus[:, 2:6] = np.column_stack([load.real, load.imag, *shunt])
    bus[:, 11], bus[:, 12] = (
        vm + random.uniform(0.001, 0.08, count),
        vm - random.uniform(0.001, 0.12, count),
    )
    room = random.uniform(0, 1, (4, len(at))) ** 2 * np.array([[100], [30], [100], [60]]) + 0.01
    gen[:, 0], gen[:, 5:8] = at + 1, (1, BASE, 1)
    gen[:, 3], gen[:, 4] = output.imag + room[0], output.imag - room[1]
    gen[:, 8], gen[:, 9] = output.real + room[2], output.real - room[3]
    if random.random() < 0.15:
        gen[:2, 3], gen[:2, 4], gen[0, 8] = np.inf, -np.inf, np.inf
    if squeeze:
        gen[:, 4] = np.minimum(gen[:, 4] + random.uniform(0, 15, len(at)), gen[:, 3])
        bus[:, 2] *= random.uniform(0.9, 1.1)
    gencost, cost = _costs(random, output.real)
    case = {
        "version": "2",
        "baseMVA": BASE,
        "bus": bus,
        "gen": gen,
        "branch": branch,
        "gencost": gencost,
    }
    return Known(case, voltage, output, cost)
