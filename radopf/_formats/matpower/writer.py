"""Writes a network, solved or not, as a MATPOWER case."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from radopf._errors import InputError, LossyWriteWarning
from radopf._formats import files
from radopf._formats.matpower import columns as codes
from radopf._formats.matpower.columns import COLUMN
from radopf._formats.matpower.device_tables import HEADINGS, device_fields
from radopf._formats.matpower.fitting import fitted
from radopf._kernel.arrays import Floats
from radopf._network.network import Network, grid_of, origin_of
from radopf._network.tables import Costs, net_load

_HEADINGS = {"bus": codes.BUS, "gen": codes.GEN, "branch": codes.BRANCH, "gencost": codes.COST}
_HEADINGS |= HEADINGS
SOLVED_BY = ", solved by radopf: "
_FIELD_NAME = re.compile(r"[A-Za-z]\w{0,62}(\.[A-Za-z]\w{0,62})*", re.ASCII)
_INPUT_WIDTH = {"bus": 13, "gen": 21, "branch": 13}


def write(network: Network, path: files.PathLike, *, comment: str = "") -> None:
    """Write a network as a MATPOWER `.m` or `.mat` case. The file appears whole or not at all.

    What the format cannot hold is named in a `UserWarning`, and in the header of an `.m` file.
    """
    if not isinstance(network, Network):
        raise InputError("write takes a Network, and then a path")
    network, lost = fitted(network)
    write_fields(case_fields(network), path, with_header(comment, network), lost)


def with_header(comment: str, network: Network) -> str:
    """The comment, and then the input's own, less what it said of an earlier solution."""
    own = (line for line in origin_of(network).header if SOLVED_BY not in line)
    return "\n".join([*comment.splitlines(), *own])


def write_fields(
    fields: Mapping[str, Any], path: files.PathLike, comment: str, lost: list[str]
) -> None:
    """`lost` says how the file's problem differs from the user's."""
    suffix, comment = Path(path).suffix.lower(), "\n".join(filter(None, [comment, *lost]))
    if suffix == ".m":
        files.write_text(path, _as_text(fields, Path(path).stem, comment))
    elif suffix == ".mat":
        from radopf._formats.matpower import mat_file

        with files.replacing(path) as draft:
            draft.write_bytes(mat_file.dump(fields))
    else:
        raise InputError("a case is written as .m or .mat", str(path))
    for note in lost:
        warnings.warn(f"{path}: {note}", LossyWriteWarning, stacklevel=3)


def case_fields(
    network: Network, solved: Mapping[str, Mapping[str, Floats]] | None = None
) -> dict[str, Any]:
    """The struct's fields, for a `fitted` network. `solved` has more columns by table."""
    fields: dict[str, Any] = {"version": "2", "baseMVA": float(network.base_mva)}
    for name, columns in (
        ("bus", _bus(network)),
        ("gen", _gen(network)),
        ("branch", _branch(network)),
    ):
        count, width = len(getattr(network, name)), _INPUT_WIDTH[name]
        table = np.zeros((count, len(_HEADINGS[name].split()) if solved else width))
        original = origin_of(network).matrices.get(name)
        if original is not None:  # keep the columns that the network does not carry
            table[:, :width] = original[:, :width]
        else:
            columns = _defaults(network)[name] | columns
        for column, values in (columns | dict((solved or {}).get(name, {}))).items():
            table[:, COLUMN[column]] = values
        fields[name] = table
    if network.p_cost is not None:
        fields["gencost"] = _gencost(network)
    fields |= device_fields(network, fields["gen"], id_offset(network))
    for name in _INPUT_WIDTH:
        if any(names := getattr(network, name).name.tolist()):
            fields[f"{name}_name"] = names
    return fields | {
        name: value
        for name, value in _writable(origin_of(network).other_fields)
        if name not in fields
    }


def _writable(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """By dotted name, the fields that are numbers, text or cell arrays of those."""
    for name, value in fields.items():
        if _FIELD_NAME.fullmatch(full := f"{prefix}{name}"):
            if isinstance(value, Mapping):
                yield from _writable(value, f"{full}.")
            elif (plain := _plain(value)) is not None:
                yield full, plain


def _plain(value: Any) -> Any:
    """Text, a matrix, or a list of those or of rows of those. None if it is anything else."""
    if isinstance(value, str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = list(map(tuple, value)) if value.ndim == 2 else value.ravel().tolist()
    if type(value) in (list, tuple):
        cells = type(value)(map(_plain, value))
        return None if any(each is None for each in cells) else cells
    array = np.atleast_2d(np.asarray(value if isinstance(value, np.ndarray | Number) else None))
    return array if array.ndim == 2 and array.dtype.kind in "biufc" else None


def _defaults(network: Network) -> dict[str, dict[str, Any]]:
    gen, bus = network.gen, network.bus
    level = np.clip(1.0, bus.vmin, bus.vmax)
    return {
        "bus": {"BUS_AREA": 1, "ZONE": 1, "VM": level},
        "gen": {"VG": level[network.bus_rows(gen.bus)], "MBASE": network.base_mva},
        "branch": {},
    }


def _bus(network: Network) -> dict[str, Any]:
    bus = network.bus
    fed = np.isin(bus.id, network.gen.bus[network.gen.in_service])
    original = origin_of(network).matrices.get("bus")
    regulated = fed if original is None else original[:, COLUMN["BUS_TYPE"]] == codes.PV
    kind = np.select(
        [~bus.in_service, bus.reference, regulated], [codes.NONE, codes.REF, codes.PV], codes.PQ
    )
    plain = {
        name.upper(): getattr(bus, name) for name in ("gs", "bs", "va", "base_kv", "vmax", "vmin")
    }
    plain |= {"PD": net_load(bus).real, "QD": net_load(bus).imag}
    return {"BUS_I": bus.id + id_offset(network), "BUS_TYPE": kind, **plain}


def id_offset(network: Network) -> int:
    """MATPOWER's bus numbers start at 1, and pandapower's at 0."""
    return max(1 - int(network.bus.id.min()), 0) if not origin_of(network).matrices else 0


def _gen(network: Network) -> dict[str, Any]:
    gen = network.gen
    # MATPOWER fixes the power factor of a unit with Pmin < Pmax = 0. A tiny Pmax keeps it free.
    free_load = gen.in_service & (gen.pmin < 0) & (gen.pmax == 0) & np.isnan(gen.q_per_p)
    tiny = 1e-12 * min(grid_of(network).size * network.base_mva, 1.0)
    return {
        "GEN_BUS": gen.bus + id_offset(network),
        "QMAX": gen.qmax,
        "QMIN": gen.qmin,
        "GEN_STATUS": gen.in_service,
        "PMAX": np.where(free_load & ((gen.qmin != 0) | (gen.qmax != 0)), tiny, gen.pmax),
        "PMIN": gen.pmin,
    }


def _branch(network: Network) -> dict[str, Any]:
    branch, original = network.branch, origin_of(network).matrices.get("branch")
    rate = np.minimum(branch.rate_from, branch.rate_to)
    is_line = (branch.ratio == 1) & (True if original is None else original[:, COLUMN["TAP"]] == 0)
    both_zero = (branch.angmin == 0) & (branch.angmax == 0)  # which MATPOWER reads as no limit
    return {
        "F_BUS": branch.from_bus + id_offset(network),
        "T_BUS": branch.to_bus + id_offset(network),
        "BR_R": branch.r,
        "BR_X": branch.x,
        "BR_B": branch.b,
        "RATE_A": np.where(np.isinf(rate), 0.0, rate),
        "TAP": np.where(is_line, 0.0, branch.ratio),
        "SHIFT": branch.shift,
        "BR_STATUS": branch.in_service,
        "ANGMIN": np.maximum(branch.angmin, -360.0),
        "ANGMAX": np.minimum(branch.angmax, 360.0) + 1e-12 * both_zero,
    }


def _gencost(network: Network) -> Floats:
    rows = [
        row
        for costs in (network.p_cost, network.q_cost)
        if costs is not None
        for row in _cost_rows(costs)
    ]
    table = np.zeros((len(rows), max(map(len, rows))))
    for k, row in enumerate(rows):
        table[k, : len(row)] = row
    original = origin_of(network).matrices.get("gencost", np.zeros((0, 4)))
    if len(original) == len(table):
        table[:, 1:3] = original[:, 1:3]
    return table


def _cost_rows(costs: Costs) -> list[list[float]]:
    rows = []
    for k, (polynomial, points) in enumerate(zip(costs.polynomial, costs.points, strict=True)):
        if points is None:
            rows.append([codes.POLYNOMIAL, 0, 0, len(polynomial), *polynomial[::-1]])
        elif polynomial[2:].any():
            raise InputError(
                f"gen row {k + 1}: MATPOWER has no cost that is both piecewise and curved"
            )
        else:
            total = points[:, 1] + polynomial[0] + polynomial[1] * points[:, 0]
            rows.append(
                [
                    codes.PW_LINEAR,
                    0,
                    0,
                    len(points),
                    *np.column_stack([points[:, 0], total]).ravel(),
                ]
            )
    return rows


def _as_text(fields: Mapping[str, Any], stem: str, comment: str) -> str:
    function = re.sub(r"[^A-Za-z0-9_]", "_", stem)
    lines = [f"function mpc = {function if function[:1].isalpha() else 'case_' + function}"]
    lines += [f"% {_one_line(line)}".rstrip() for line in comment.splitlines()]
    for name, value in fields.items():
        if name in _HEADINGS:
            headings = _HEADINGS[name].lower().split()[: np.shape(value)[-1]]
            lines += ["", "%\t" + "\t".join(headings)]
        elif isinstance(value, list) or np.size(value) > 1:
            lines.append("")
        lines.append(f"mpc.{name} = {_literal(value, name in _HEADINGS)};")
    return "\n".join(lines) + "\n"


def _literal(value: Any, is_table: bool = False) -> str:
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, list | tuple):
        rows = (map(_literal, each if type(each) is tuple else [each]) for each in value)
        return _bracketed("{}", rows)
    if np.size(value) == 1 and not is_table:
        return _number(np.ravel(value)[0])
    return _bracketed("[]", (map(_number, row) for row in value.tolist()))


def _bracketed(pair: str, rows: Iterable[Iterable[str]]) -> str:
    return "\n".join([pair[0], *("\t" + "\t".join(row) + ";" for row in rows), pair[1]])


def _number(value: complex) -> str:
    """Every digit, so that a solution still verifies when it is read back."""
    if value.imag:
        return f"complex({_number(value.real)},{_number(value.imag)})"
    text = repr(float(value.real) + 0.0)
    return text.removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _quoted(text: str) -> str:
    return "'" + _one_line(text).replace("'", "''") + "'"
