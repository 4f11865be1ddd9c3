"""Seeded small substations: random PV feeders on one trunk, in random units."""

import numpy as np

import radopf


def random_station(seed):
    """One in six has units that must run, so it may well be infeasible."""
    random = np.random.default_rng(seed)
    mw, base = 10.0 ** random.integers(-3, 3), 10.0 ** random.integers(-1, 3)
    ohm = base / mw  # the impedance, in p.u., across which 1 mw drops the whole voltage
    placeholder, must_run = random.choice([1e4 * mw, 1e9, np.inf]), 0.7 * (seed % 6 == 5)
    net, band = radopf.NetworkBuilder(f"station{seed}", base_mva=base), random.choice([0, 0.02])
    net.add_bus(1, vmin=1 - band, vmax=1 + band, reference=True)
    limits = {"pmin": -placeholder, "pmax": placeholder, "qmin": -placeholder, "qmax": placeholder}
    net.add_gen(1, **limits, price=random.choice([20, 20, -5]) / mw)
    buses = [1]

    def hang(parent, r, x, load=0.0, rate=np.inf):
        buses.append(bus := len(buses) + 1)
        net.add_bus(bus, pd=load * mw, qd=0.3 * load * mw, vmin=0.9, vmax=1.05)
        net.add_branch(parent, bus, r=r * ohm, x=x * ohm, rate=rate * mw)
        return bus

    trunk = [1]
    for _ in range(random.integers(4)):
        trunk.append(hang(trunk[-1], *random.uniform(0.0005, 0.006, 2)))
    for _ in range(random.integers(2, 6)):
        rate = random.uniform(0.5, 2) if random.random() < 0.2 else np.inf
        feeder = [hang(int(random.choice(trunk)), 0.01, 0.01, rate=rate)]
        for _ in range(random.integers(2, 6)):
            parent, load = int(random.choice(feeder[-2:])), random.uniform(0, 0.15)
            feeder.append(hang(parent, *random.uniform(0.005, 0.04, 2), load))
        for bus in random.choice(feeder[1:], 2, replace=False).tolist():
            peak, curve = random.uniform(0.5, 2) * mw, random.choice([0, 0, 2]) / mw**2
            sizes = {"pmin": must_run * peak, "pmax": peak, "qmin": -0.2 * peak, "qmax": 0.2 * peak}
            net.add_gen(bus, **sizes, price=random.uniform(-8, 5) / mw, quadratic=curve)
    return net.build()
