"""AC optimal power flow on radial networks, solved to proven global optimality.

The names here are the whole public interface. Every module under them is private.
"""

from radopf._api import OPF, relax, solve
from radopf._dsl.cones import ConeSurface, RotatedCone, SecondOrderCone
from radopf._dsl.expressions import Expression, Quadratic, Variable, stack
from radopf._dsl.model import Constraint, Model
from radopf._engines.run import Progress
from radopf._errors import InputError, ModelError, RadopfError
from radopf._io.examples import examples
from radopf._io.matpower_writer import write
from radopf._io.reading import read
from radopf._network.builder import NetworkBuilder
from radopf._network.limits import Limit
from radopf._network.network import Network
from radopf._solve.records import BindingLimit, Diagnosis, InventedLoss, RelaxationReport
from radopf._solve.relax import Relaxation
from radopf._solve.result import Interrupted, Result
from radopf._studies.batch.running import solve_batch
from radopf._studies.batch.table import Batch
from radopf._studies.checking import Verification, verify
from radopf._studies.generator import Instance, generate
from radopf._studies.plots.drawing import plot
from radopf._studies.regions import LineCut, Region, line_cuts, region
from radopf._studies.sweep import Sweep, SweepPoint, Transition, sweep
from radopf._studies.two_bus import TwoBus, two_bus
from radopf._version import VERSION

__version__ = VERSION

__all__ = [
    "OPF",
    "Batch",
    "BindingLimit",
    "ConeSurface",
    "Constraint",
    "Diagnosis",
    "Expression",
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
    "SecondOrderCone",
    "Sweep",
    "SweepPoint",
    "Transition",
    "TwoBus",
    "Variable",
    "Verification",
    "examples",
    "generate",
    "line_cuts",
    "plot",
    "read",
    "region",
    "relax",
    "solve",
    "solve_batch",
    "stack",
    "sweep",
    "two_bus",
    "verify",
    "write",
]
