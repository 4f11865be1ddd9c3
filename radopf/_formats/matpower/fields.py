"""The fields of a case beside its main tables: which are refused, ignored or carried along."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from radopf._errors import InputError
from radopf._formats.matpower.case import VERSION_1, Case
from radopf._formats.matpower.columns import COLUMN
from radopf._formats.matpower.matlab.values import Unknown
from radopf._kernel.arrays import Floats
from radopf._network.devices import NO_DEVICES

_NOT_MODELLED = {
    **dict.fromkeys(("dcline", "dcbus", "busdc", "convdc", "branchdc"), "DC lines"),
    **dict.fromkeys(("A", "l", "u", "zl", "zu", "user_constraints"), "user constraints"),
    **dict.fromkeys(("N", "Cw", "H", "fparm", "user_costs"), "user costs"),
    **dict.fromkeys(
        ("bus3p", "line3p", "load3p", "gen3p", "xfmr3p", "buslink"), "three-phase parts"
    ),
    **dict.fromkeys(("bus_dc", "branch_dc", "source_dc", "vsc"), "DC grids"),
    **dict.fromkeys(("svc", "ssc", "tcsc"), "FACTS devices"),
    **{f"branch_{part}_asym": "branches whose two ends differ" for part in "rxgb"},
    "switch": "switches",
    "reserves": "reserves",
    "if": "interface limits",
    "softlims": "soft limits",
    "userfcn": "user functions",
}
_DEVICES = {table.TITLE for table in vars(NO_DEVICES).values()}
_OURS = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "branch_g", *_DEVICES}
_OURS |= {"bus_name", "gen_name", "branch_name"}
# Known fields that do not bear on one step's optimum.
_LABELS = {"areas", "gentype", "genfuel", "dclinecost", "z0", "name", "time_elapsed"}
_OF_A_SOLUTION = set(
    "f success et x om order raw var mu lin nle nli qdc nlc nln cost iterations internal".split()  # noqa: SIM905
)


def is_carried(name: str) -> bool:
    """Whether a field is the user's own, to be written back as it was read."""
    return name.split(".")[0] not in _OURS | _OF_A_SOLUTION


def _is_needed(name: str) -> bool:
    needed = {*VERSION_1, "version", "branch_g", *_NOT_MODELLED, *_DEVICES} - {"areas"}
    return name.split(".")[0] in needed


def check_evaluated(case: Case) -> None:
    unknown = {name: value for name, value in case.fields.items() if isinstance(value, Unknown)}
    if faults := [
        f"{value.cause}; {name} needs that" for name, value in unknown.items() if _is_needed(name)
    ]:
        raise InputError(faults, case.source)


def is_version_1(case: Case) -> bool:
    """As the case says. Without a version, it is 1 if it has flows but a narrow gen table."""
    if "version" in case.fields:
        return str(case.fields["version"]).strip("[].' ") == "1"
    gen, branch = (as_table(case.fields.get(name, ())) for name in ("gen", "branch"))
    return (
        gen is not None and branch is not None and gen.shape[1] < 21 and branch.shape[1] in (15, 17)
    )


def field_notes(case: Case) -> list[str]:
    fields = case.fields
    failed = {name: value for name, value in fields.items() if isinstance(value, Unknown)}
    filled = {name.split(".")[0] for name in fields.keys() - failed if not is_empty(fields[name])}
    strange = sorted(filled - _OURS - _LABELS - _OF_A_SOLUTION - set(_NOT_MODELLED))
    notes = [f"the field '{name}' is not known, and was ignored" for name in strange]
    notes += [f"{value.cause}, so the field '{name}' is lost" for name, value in failed.items()]
    gen, branch = (np.atleast_2d(np.array(fields[name], float)) for name in ("gen", "branch"))
    angles = np.abs(branch[:, COLUMN["ANGMIN"] : COLUMN["ANGMAX"] + 1])
    is_doubtful = "version" not in fields and gen.shape[1] < 21 and not is_version_1(case)
    if is_doubtful and ((angles > 0) & (angles < 360)).any():
        notes.append(
            "the case has no version. Its angle limits hold here, but MATPOWER would take it for "
            "version 1 and drop them; add mpc.version = '2'"
        )
    return notes


def as_table(value: Any) -> Floats | None:
    try:
        if isinstance(value, str) or np.iscomplexobj(value):
            return None
        table = np.atleast_2d(np.array(() if value is None else value, dtype=float))
    except (TypeError, ValueError):
        return None
    return table if table.ndim == 2 else None


def is_empty(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not value.size
    return value is None or (isinstance(value, Sized) and not len(value))


def lost_in_export(case: Case) -> list[str]:
    """What pandapower's export has dropped."""
    return [
        f"{kind}: the network that was exported has {_NOT_MODELLED[kind]}, which would change the "
        "answer, and are not modelled"
        for kind in ("svc", "ssc", "tcsc", "vsc")
        if len(_internal(case, f"{kind}_is")) and is_empty(case.fields.get(kind))
    ]


def unmodelled(case: Case) -> list[str]:
    found = []
    for name, value in case.fields.items():
        what = _NOT_MODELLED.get(name.split(".")[0])
        table = as_table(value) if what else None
        idle = table is not None and (
            (name.endswith("_asym") and not table.any())
            or (name == "dcline" and table.shape[1] > 2 and not table[:, 2].any())
        )
        if what and not (idle or is_empty(value) or (table is not None and not table.size)):
            found.append(
                f"{case.place(name)}: {what} would change the answer, and are not modelled"
            )
    return found


def conductances(case: Case, count: int) -> Floats:
    """pandapower's `branch_g`. It has the branches out of service too, which its table lacks."""
    given = as_table(np.real(case.fields.get("branch_g", ())))
    if given is not None and not given.any():
        return np.zeros(count)
    kept = _internal(case, "branch_is") > 0
    if given is not None and given.size == len(kept) and kept.sum() == count:
        return given.ravel()[kept]
    if given is None or given.size != count:
        cause = f"{case.place('branch_g')} needs one number for each of the {count} branches"
        raise InputError(cause, case.source)
    return given.ravel()


def _internal(case: Case, name: str) -> Floats:
    """A vector from the bookkeeping that pandapower's export carries."""
    internal = case.fields.get("internal")
    table = as_table(internal.get(name) if isinstance(internal, Mapping) else None)
    return np.zeros(0) if table is None else table.ravel()
