"""Synthetic feeders of any size whose SOCP relaxation is exact."""

import numpy as np

import radopf


def exact_feeder(buses, seed=0):
    """Each bus hangs on one of the 50 before it or, now and then, on the substation.

    One bus in 50 has a generator with a quadratic cost, so there is something to optimise.
    """
    random, net = np.random.default_rng(seed), radopf.NetworkBuilder(f"feeder{buses}", base_mva=10)
    net.add_bus(1, vmin=1.03, vmax=1.03, reference=True)
    net.add_gen(1, pmin=0, pmax=buses, qmin=-buses, qmax=buses, price=50)
    for bus in range(2, buses + 1):
        first = bus - (bus - 2) % 500  # where this bus's feeder of 500 begins
        parent = 1 if bus == first else int(random.integers(max(first, bus - 50), bus))
        load = round(random.uniform(0.002, 0.02), 5)
        net.add_bus(bus, pd=load, qd=round(0.3 * load, 5), vmin=0.9, vmax=1.1)
        net.add_branch(
            parent,
            bus,
            r=round(random.uniform(0.002, 0.01), 5),
            x=round(random.uniform(0.002, 0.01), 5),
        )
        if bus % 50 == 0:
            net.add_gen(
                bus, pmax=0.3, qmin=-0.1, qmax=0.1, price=int(random.integers(30, 55)), quadratic=40
            )
    return net.build()
