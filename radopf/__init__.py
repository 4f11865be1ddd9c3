"""AC optimal power flow on radial networks, solved to proven global optimality.

The names here are the whole public interface. Every module under them is private.
"""

from radopf import _startup  # noqa: F401
from radopf._api.converting import convert
from radopf._api.modelling import (
    ConeSurface,
    Constraint,
    Expression,
    Model,
    Quadratic,
    RotatedCone,
    SecondOrderCone,
    Variable,
    stack,
)
from radopf._api.planning import Faults, Hosting, hosting, restore
from radopf._api.results import Interrupted, Relaxation, Result
from radopf._api.scheduling import Schedule, schedule
from radopf._api.solving import OPF, generate, reconfigure, relax, solve
from radopf._engines.run import Progress
from radopf._errors import InputError, ModelError, RadopfError
from radopf._formats.examples import examples
from radopf._formats.matpower.writer import write
from radopf._formats.reading import read
from radopf._network.builder import NetworkBuilder
from radopf._network.limits import Limit
from radopf._network.network import Network
from radopf._reports.plots.drawing import plot
from radopf._results.solution import (
    BindingLimit,
    DarkArea,
    Diagnosis,
    InventedLoss,
    RelaxationReport,
    Setting,
    State,
)
from radopf._results.surveys import BusCapacity, FaultPlan
from radopf._studies.batch.running import solve_batch
from radopf._studies.batch.table import Batch
from radopf._studies.checking import Verification, verify
from radopf._studies.generator import Instance
from radopf._studies.regions import LineCut, Region, line_cuts, region
from radopf._studies.sweep import Sweep, SweepPoint, Transition, sweep
from radopf._studies.two_bus import TwoBus, two_bus
from radopf._version import VERSION

__version__ = VERSION

__all__ = [
    "OPF",
    "Batch",
    "BindingLimit",
    "BusCapacity",
    "ConeSurface",
    "Constraint",
    "DarkArea",
    "Diagnosis",
    "Expression",
    "FaultPlan",
    "Faults",
    "Hosting",
    "InputError",
    "Instance",
    "Interrupted",
    "InventedLoss",
    "Limit",
    "LineCut",
    "Model",
    "ModelError",
    "Network",
    "NetworkBuilder",
    "Progress",
    "Quadratic",
    "RadopfError",
    "Region",
    "Relaxation",
    "RelaxationReport",
    "Result",
    "RotatedCone",
    "Schedule",
    "SecondOrderCone",
    "Setting",
    "State",
    "Sweep",
    "SweepPoint",
    "Transition",
    "TwoBus",
    "Variable",
    "Verification",
    "convert",
    "examples",
    "generate",
    "hosting",
    "line_cuts",
    "plot",
    "read",
    "reconfigure",
    "region",
    "relax",
    "restore",
    "schedule",
    "solve",
    "solve_batch",
    "stack",
    "sweep",
    "two_bus",
    "verify",
    "write",
]
