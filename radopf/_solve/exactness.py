"""Whether the plain SOCP relaxation is exact and, if not, where and why it goes wrong."""

import numpy as np

from radopf._dsl.constraints import Values
from radopf._engines.relaxation import Relaxed
from radopf._engines.run import Bracket
from radopf._formulations.opf import Formulation
from radopf._kernel.arrays import Complexes, Floats
from radopf._network.limits import limit_checks_of
from radopf._results.solution import BindingLimit, InventedLoss, Outcome, RelaxationReport
from radopf._solve.prices import binding_limits, prices
from radopf._tolerances import EXACT_GAP, FEASIBILITY, INEXACT_GAP

# Invented losses and drivers below this share of the largest are left out, as solver noise.
_NOTABLE = 1e-3


def outcome(relaxed: Relaxed, bracket: Bracket) -> Outcome:
    """Exactness is about values: the relaxed point may lie off the cone and still be exact."""
    if relaxed.bound == np.inf and not bracket.refuted:
        return "infeasible"
    if np.isnan(relaxed.value):
        return "undetermined"
    if bracket.best is None:
        return "hides_infeasibility" if bracket.bound == np.inf else "undetermined"
    if max(bracket.gap_of(bracket.objective, relaxed.bound), relaxed.error) <= EXACT_GAP:
        return "exact"
    above = bracket.gap_of(min(bracket.bound, bracket.objective), relaxed.value)
    doubt = relaxed.error if relaxed.error > EXACT_GAP else 0.0
    return "inexact" if above > INEXACT_GAP + doubt else "undetermined"


def relaxation_report(
    formulation: Formulation, relaxed: Relaxed, bracket: Bracket
) -> RelaxationReport:
    verdict, bound = outcome(relaxed, bracket), relaxed.reported_bound
    if verdict not in ("inexact", "hides_infeasibility") or relaxed.x is None:
        return RelaxationReport(bound=bound, outcome=verdict)
    values = Values(relaxed.x, relaxed.duals, formulation.model.identity)
    return RelaxationReport(
        bound=bound,
        outcome=verdict,
        invented_losses=_worst_losses(formulation, relaxed.x),
        drivers=_drivers(formulation, values),
    )


def invented_power(formulation: Formulation, x: Floats) -> Complexes:
    """By branch, in p.u.: z (ℓ - (P² + Q²)/u), which is zero on the cone's surface."""
    return formulation.grid.z * formulation.coordinates.excess_current(x)


def _worst_losses(formulation: Formulation, x: Floats) -> tuple[InventedLoss, ...]:
    grid, topology = formulation.grid, formulation.grid.topology
    power = invented_power(formulation, x)
    size = np.abs(power)
    notable = np.flatnonzero(
        size > max(FEASIBILITY * min(grid.size, 1.0), _NOTABLE * size.max(initial=0.0))
    )
    return tuple(
        InventedLoss(
            row=int(topology.branches[k]),
            buses=(int(grid.ids[topology.f[k]]), int(grid.ids[topology.t[k]])),
            mw=float(power[k].real * grid.base),
            mvar=float(power[k].imag * grid.base),
        )
        for k in notable[np.argsort(-size[notable], kind="stable")]
    )


def _drivers(formulation: Formulation, values: Values) -> tuple[BindingLimit, ...]:
    """Binding limits that an extra load would relieve: invented losses act as one."""
    grid, x, coordinates = formulation.grid, values.x, formulation.coordinates
    vm = np.sqrt(np.maximum(formulation.w.at(x), 0.0))
    pairs = (formulation.pg, formulation.qg), *coordinates.flows, coordinates.products
    sg, at_from, at_to, product = (real.at(x) + 1j * imaginary.at(x) for real, imaginary in pairs)
    checks = limit_checks_of(grid, vm, sg, (at_from, at_to), -np.angle(product))
    binding = binding_limits(grid, checks, min(grid.size, 1.0), prices(formulation, values))
    return tuple(limit for limit in binding if limit.field not in ("vmin", "pmax", "qmax"))
