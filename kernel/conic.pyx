"""Conic relaxations of boxes, and bounds that stay valid whatever a solver returns.

Its parts are one module, so that a whole node of the search runs without the GIL.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport isfinite, NAN

include "rounding.pxi"
include "ldl.pxi"
include "cones.pxi"
include "layout.pxi"
include "solver.pxi"
include "reduced.pxi"
include "envelopes.pxi"
include "lagrangian.pxi"
include "relaxation.pxi"
include "node.pxi"
