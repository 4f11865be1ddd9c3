"""Passes an object's properties on to OpenDSS, without those that would touch a file or run code.

OpenDSS also takes a property by its first letters or by its position. So each one is first given
its full name here, and the engine only ever sees full names.
"""

from collections.abc import Iterator

from radopf._errors import InputError
from radopf._formats.opendss.engine import Engine, vocabulary
from radopf._formats.opendss.sources import Sources
from radopf._formats.opendss.syntax import Parameter, meant_by

# A line or a line code starts with this rating, next to OpenDSS's own 400 A. If it still has it at
# the end, the script gave it none.
DEFAULT_AMPS = 400.0000001

_NATIVE_CODE = ("usermodel", "shaftmodel", "dynadll")
_DROPPED = ("debugtrace", "memorymapping", "userdata", "shaftdata", "dynadata")
# For these classes, an action other than a shape's "normalize" may write a file.
_WRITING_ACTIONS = ("loadshape", "tshape", "priceshape", "energymeter")
_FILES = ("csvfile", "pqcsvfile", "sngfile", "dblfile")
# The lists that such a file fills, by class. Other classes' files do not bear on a power flow.
_FILE_COLUMNS = {
    "loadshape": ["mult"],
    "tshape": ["temp"],
    "xycurve": ["xarray", "yarray"],
    "growthshape": ["year", "mult"],
}
# The most that a count may be, since OpenDSS allocates memory by it.
_MOST = dict.fromkeys(("phases", "nphases", "nconds", "windings", "numsteps", "seasons"), 100)
_MOST |= {"npts": 5_000_000, "numharm": 1000, "shots": 100, "nvariables": 100}


def named(kind: str, given: list[Parameter]) -> Iterator[Parameter]:
    """The properties under their full names. One without a name follows the one before it."""
    known, at = vocabulary().properties(kind), -1
    for each in given:
        if not each.name:
            at += 1
        elif name := meant_by(each.name, known):
            at = known.index(name)
        else:
            raise InputError(f"{vocabulary().classes[kind]} has no property '{each.name[:40]}'")
        if at >= len(known):
            raise InputError(f"'{each.value[:40]}' stands after the last property")
        yield each._replace(name=known[at])


def edit(engine: Engine, sources: Sources, head: str, kind: str, given: list[Parameter]) -> None:
    """Run `head`, such as "new line.a", with the safe ones of these properties."""
    passed = [head]
    for each in named(kind, given):
        _refuse_if_unsafe(each)
        if _is_dropped(kind, each):
            continue
        entries = None if each.name in _FILES else sources.listed(each)
        if each.name in _FILES or (entries is not None and kind in _FILE_COLUMNS):
            if head.startswith("batchedit"):
                raise InputError("BatchEdit cannot give a shape or a curve a file here")
            engine.run(" ".join(passed))  # how much of the file counts depends on what came before
            passed = ["more", *map(str, _from_file(engine, sources, kind, each, entries))]
        else:
            passed.append(str(each if entries is None else _as_list(each.name, entries)))
    engine.run(" ".join(passed))


def _refuse_if_unsafe(given: Parameter) -> None:
    if given.name in _NATIVE_CODE and given.value.lower() != "none":
        raise InputError(f"{given.name}={given.value[:60]} would load a program, and is refused")
    if given.name in _MOST:
        try:
            is_small = 0 <= float(given.value) <= _MOST[given.name]
        except ValueError:
            is_small = False
        if not is_small:
            limit = f"{_MOST[given.name]:,}"
            raise InputError(f"{given.name} must be a number up to {limit}, not {given.value[:40]}")


def _is_dropped(kind: str, given: Parameter) -> bool:
    if given.name == "action" and kind in _WRITING_ACTIONS:
        return not (kind == "loadshape" and given.value.lower().startswith("n"))
    if given.name in _FILES:
        return kind not in _FILE_COLUMNS
    return given.name in _DROPPED or given.name in _NATIVE_CODE


def _as_list(name: str, entries: list[str]) -> Parameter:
    if any("=" in each for each in entries[:1]):  # OpenDSS would open yet another file
        raise InputError(f"the file for {name} must hold a plain list")
    return Parameter(name, " ".join(entries), is_quoted=True)


def _from_file(
    engine: Engine, sources: Sources, kind: str, given: Parameter, entries: list[str] | None
) -> list[Parameter]:
    """The lists that a shape's or a curve's file stands for, with their length."""
    so_far = engine.circuit.ActiveDSSElement.Properties
    if entries is not None:
        names, rows = [given.name], [[each] for each in entries]
    else:
        names = _FILE_COLUMNS[kind]
        if given.name == "pqcsvfile":
            names = [*names, "qmult"]
        if kind in ("loadshape", "tshape") and float(so_far("interval").Val) == 0:
            names = ["hour", *names]
        if given.name.endswith("csvfile"):
            rows = sources.rows(given.value)
        else:
            flat = sources.binary(given.value, given.name)
            rows = [flat[k : k + len(names)] for k in range(0, len(flat), len(names))]
    if not rows or any(len(row) < len(names) for row in rows):
        raise InputError(f"the file for {given.name} needs {len(names)} number(s) in each line")
    stated = int(so_far("npts").Val)
    rows = rows[: stated or len(rows)]
    length = [] if len(rows) == stated else [Parameter("npts", str(len(rows)))]
    return length + [_as_list(name, [row[k] for row in rows]) for k, name in enumerate(names)]
