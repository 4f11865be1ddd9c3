"""The first step of an infeasible horizon that cannot be met, and why."""

from dataclasses import replace

import numpy as np

from radopf._engines.run import Limits
from radopf._network.limits import Limit
from radopf._network.network import with_more_gens
from radopf._results.solution import Diagnosis
from radopf._studies.diagnosis import diagnose
from radopf._studies.scheduling.horizon import Plan, has_point

# A generator stands in for each battery. Its limits under the battery's names, and their signs.
_AS_STORAGE = {
    "pmin": ("charge", -1),
    "pmax": ("discharge", 1),
    "qmin": ("qmax", -1),
    "qmax": ("qmin", -1),
}


def first_failure(plan: Plan, limits: Limits) -> tuple[int | None, Diagnosis]:
    """Bisects on the number of steps that can be met, with the final energy left free."""
    free, count = plan._replace(final=plan.units.energy_min), len(plan.networks)
    met, failed = 0, count + 1  # one more stands for the final energy
    while failed - met > 1:
        middle = (met + failed) // 2
        possible = has_point(free._replace(networks=plan.networks[:middle]), limits)
        if possible is None:
            return None, _unfinished("the failing step", limits)
        met, failed = (middle, failed) if possible else (met, middle)
    if failed > count:
        return count - 1, Diagnosis(note="every step can be met, but not the final energy")
    return failed - 1, _why(free, failed - 1, limits)


def _why(plan: Plan, step: int, limits: Limits) -> Diagnosis:
    units, network = plan.units.take(plan.units.status > 0), plan.networks[step]
    if plan.max_tap_moves is not None:
        with_free_taps = plan._replace(networks=plan.networks[: step + 1], max_tap_moves=None)
        if (possible := has_point(with_free_taps, limits)) is None:
            return _unfinished("the cause", limits)
        if possible:
            return Diagnosis(note=f"the taps would need more than {plan.max_tap_moves} moves")
    if not units:
        return diagnose(network, limits.remaining)
    (charge, discharge), (low, high) = units.power_limits(plan.hours), units.reactive_limits()
    # A converter loses less than it passes on, so this much more is all that it could draw.
    lost = np.where(units.r > 0, np.hypot(charge + units.p_loss, np.maximum(-low, high)), 0.0)
    powers = {
        "pmin": -charge - units.p_loss - lost,
        "pmax": discharge - units.p_loss,
        "qmin": -high,
        "qmax": -low,
    }
    helped = with_more_gens(network, units.bus, **powers)
    helped = helped.with_inverters(
        len(network.gen) + np.arange(len(units)), mva=units.thermal_rating
    )
    can_be_met = has_point(
        plan.without_storage()._replace(networks=[helped], max_tap_moves=None), limits
    )
    if can_be_met is None:
        return _unfinished("the cause", limits)
    if can_be_met:
        found = diagnose(network, limits.remaining)
        notes = ["the batteries lack the energy or the room for it"]
        if units.has_impedance.any():
            notes[0] += ", or lose too much in their converters"
        if found.changes:
            notes.append("these changes do without them")
    else:
        found = _in_storage_terms(diagnose(helped, limits.remaining), plan, len(network.gen))
        notes = ["it fails even with the batteries at full power"]
    return replace(found, note="; ".join(filter(None, [*notes, found.note])))


def _unfinished(wanted: str, limits: Limits) -> Diagnosis:
    why = "the time ran out" if limits.remaining <= 0 else "the search stalled"
    return Diagnosis(note=f"{why} before {wanted} was found")


def _in_storage_terms(found: Diagnosis, plan: Plan, gens: int) -> Diagnosis:
    """The generators after the first `gens` are the batteries in service."""
    rows = np.flatnonzero(plan.units.status > 0).tolist()

    def renamed(limit: Limit) -> Limit:
        if limit.element != "gen" or limit.row < gens:
            return limit
        row, (field, sign) = rows[limit.row - gens], _AS_STORAGE.get(limit.field, (limit.field, 1))
        standby = float(plan.units.p_loss[row]) if limit.unit == "MW" else 0.0
        now, needed = (sign * (each + standby) for each in (limit.limit, limit.value))
        return replace(limit, element="storage", row=row, field=field, limit=now, value=needed)

    changes, conflicts = (tuple(map(renamed, each)) for each in (found.changes, found.conflicts))
    return replace(found, changes=changes, conflicts=conflicts)
