"""Compiles an OPF, with hints for the engines: where each variable sits, and how large it is.

Hints change how fast a problem is solved, and never which problem it is.
"""

from itertools import count

import numpy as np

from radopf._dsl.affine import Variables
from radopf._formulations.branch_flow import BranchFlow
from radopf._formulations.cs import CS
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Indices
from radopf._program.program import Forest, Program

# Variables in one group get similar scales. Numbers from this one on are free for other modules.
SPARE_GROUP = 8


def compile_opf(opf: Formulation) -> Program:
    grid, topology, branches = opf.grid, opf.grid.topology, opf.coordinates
    flow, groups = grid.typical_flow, count(1)  # the phasors have group 0

    def alike(size: float, *blocks: tuple[Variables, Indices]) -> None:
        """Variables of one kind and typical size, each block with the bus of each entry."""
        group = next(groups)
        for block, bus in blocks:
            opf.model.update(block, typical=size, group=group, place=bus)

    opf.model.forest = Forest(topology.parent, topology.depth, np.flatnonzero(topology.core))
    opf.model.update(opf.w, start=1.0)
    alike(1.0, (opf.w, np.arange(len(opf.w))))
    alike(flow, (opf.pg, topology.gen_bus), (opf.qg, topology.gen_bus))
    if isinstance(branches, BranchFlow):
        near, far = branches.near, branches.far
        at_far = (branches.p_far, far), (branches.q_far, far)
        alike(flow, *at_far, (branches.p_near, near), (branches.q_near, near))
        alike(flow**2, (branches.current, far))
    elif isinstance(branches, CS):
        far = topology.line_far[branches.lines]
        alike(1.0, (branches.c, far), (branches.s, far))
    _place_devices(opf)
    opf.p_cost.size_epigraph(grid.pmin, grid.pmax, flow)
    opf.q_cost.size_epigraph(grid.qmin, grid.qmax, flow)
    program = opf.model.compile()
    opf.p_cost.check_held_down(program)
    opf.q_cost.check_held_down(program)
    return program


def _place_devices(opf: Formulation) -> None:
    """Give the devices' variables their buses.

    A tap changer sits at its branch's far bus. A search by feeders then keeps it with the feeder
    that it regulates.
    """
    model, devices, topology = opf.model, opf.grid.devices, opf.grid.topology
    if len(devices.taps.branch):
        taps, far = opf.coordinates.taps, topology.line_far[topology.line[devices.taps.branch]]
        model.update(taps.u, typical=1.0, place=far)
        for block in (taps.position, *taps.products):
            model.update(block, place=far[taps.stepped])
    if len(devices.shunts.bus) or len(devices.varying_buses):
        own = opf.bus_devices
        model.update(own.vm, typical=1.0, place=own.vm_buses)
        for block in (own.steps, own.switched):
            model.update(block, place=devices.shunts.bus)
