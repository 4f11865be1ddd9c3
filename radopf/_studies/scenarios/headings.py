"""What each heading of a user's profile means: by its own words, or by `--map`."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from radopf._errors import InputError
from radopf._formats.csv.units import Unit, bracketed_unit, split_heading
from radopf._network.circuits.circuit import Circuit
from radopf._network.network import Network, is_gen_at_source
from radopf._studies.scenarios.columns import NAME

HeadingMap = Mapping[str, str] | Iterable[str]

LABEL, REMARK, DROPPED = "label", "remark", "-"

_LABELS = re.compile(
    r"(?:utc|local)?(?:time|timestamp|date|datetime|day|month|hours?|hr|minute|t|step|timestep"
    r"|period|interval|label|name|scenario|index|id)(?:ofday|ofyear|utc|local)?"
)
_REMARKS = ("remark", "remarks", "comment", "comments", "note", "notes", "description")
_GRAMMAR = (
    "a column is pd, qd, pg_fixed, qg_fixed, vmin, vmax, pmin, pmax, qmin, qmax or price, or one "
    "of those or load with _scale or _shape, then perhaps ':' and a bus id or an element's row or "
    "name; labels go under time or label, and remarks under remarks"
)


class Meaning(NamedTuple):
    """The column `at` this place is a label, a remark, dropped, or has a `name` in our grammar.

    Its numbers are in `unit`, or in ours without one.
    """

    at: int
    heading: str
    name: str
    unit: Unit | None = None

    @property
    def is_numeric(self) -> bool:
        return self.name not in (LABEL, REMARK, DROPPED)

    @property
    def is_shape(self) -> bool:
        """A shape is divided by its peak, and then scales."""
        match = NAME.fullmatch(self.name)
        return bool(match and (match["scales"] or "").lower() == "shape")


class Headings:
    """The meanings of headings, under a user's map. The heading `*` maps all the unknown ones."""

    def __init__(self, mapping: HeadingMap | None) -> None:
        self._pairs = _pairs(mapping or ())

    def is_known(self, heading: str) -> bool:
        """Whether it names a column of numbers, and so marks the header."""
        mapped = [] if heading.isdigit() else self._targets(heading)
        return bool(mapped or NAME.fullmatch(bracketed_unit(heading)[0]))

    def _targets(self, heading: str) -> list[str]:
        forms = {_key(heading), _key(bracketed_unit(heading)[0])}
        return [target for key, target in self._pairs if _key(key) in forms]

    def meanings(self, network: Network | Circuit, header: list[str], source: str) -> list[Meaning]:
        """One for each column, and more for a heading that is mapped several times."""
        found, faults = list[Meaning](), list[str]()
        rest = [target for key, target in self._pairs if key == "*"]
        for at, heading in enumerate(header):
            own = _own_meaning(network, at, heading)
            if targets := self._targets(heading) or ([] if own else rest):
                found += [_mapped(network, at, heading, target) for target in targets]
            elif own:
                found.append(own)
            else:
                faults.append(_unknown(network, heading))
        present = {_key(form) for each in header for form in (each, bracketed_unit(each)[0])}
        for key in (key for key, _ in self._pairs if key != "*" and _key(key) not in present):
            listed = ", ".join(f"'{each[:40]}'" for each in header[:20])
            raise InputError(f"--map: no heading is '{key[:60]}'; there are {listed}", source)
        if faults:
            raise InputError(
                [*faults[:-1], f"{faults[-1]}. In radopf's own words, {_GRAMMAR}"], source
            )
        return found


def _key(heading: str) -> str:
    return " ".join(heading.casefold().split())


def _pairs(mapping: HeadingMap) -> list[tuple[str, str]]:
    if isinstance(mapping, Mapping):
        return [(str(key).strip(), str(target).strip()) for key, target in mapping.items()]
    if not isinstance(mapping, Iterable):
        raise InputError(f"the mapping is a dict of headings and columns, not {mapping!r}")
    pairs = []
    for item in [mapping] if isinstance(mapping, str) else map(str, mapping):
        heading, equals, target = item.rpartition("=")
        if not equals:
            raise InputError(
                f"--map takes HEADING=COLUMN, as in \"Load (kW)=pd:5\", not '{item[:60]}'"
            )
        pairs.append((heading.strip(), target.strip()))
    return pairs


def _own_meaning(network: Network | Circuit, at: int, heading: str) -> Meaning | None:
    if not heading:
        return Meaning(at, heading, DROPPED if at else LABEL)
    name, unit = bracketed_unit(heading)
    if unit and _names_an_element(network, heading):  # the brackets are part of that name
        name, unit = heading, None
    if NAME.fullmatch(name):
        return Meaning(at, heading, name, unit)
    words = split_heading(re.sub(r"\s.*:.*|[(\[].*", "", heading))[0]
    if _LABELS.fullmatch(words):
        return Meaning(at, heading, LABEL)
    return Meaning(at, heading, REMARK) if words in _REMARKS else None


def _names_an_element(network: Network | Circuit, heading: str) -> bool:
    selection = heading.partition(":")[2].strip().casefold()
    tables = (
        (network.loads, network.units)
        if isinstance(network, Circuit)
        else (network.bus, network.gen)
    )
    return bool(selection) and any(
        name.casefold() == selection for it in tables for name in it.name
    )


def _mapped(network: Network | Circuit, at: int, heading: str, target: str) -> Meaning:
    if target in (DROPPED, ""):
        return Meaning(at, heading, DROPPED)
    if not (meaning := _own_meaning(network, at, target)):
        raise InputError(f"--map: '{target[:60]}' is not known: {_GRAMMAR}")
    return meaning._replace(heading=heading, unit=meaning.unit or split_heading(heading)[1])


def _unknown(network: Network | Circuit, heading: str) -> str:
    shown = heading[:60]
    return (
        f"column '{shown}': is not known: give it a meaning, perhaps with "
        f'--map "{shown}={_likely_name(network, heading)}", or drop it with --map "{shown}=-"'
    )


def _likely_name(network: Network | Circuit, heading: str) -> str:
    """Only ever a suggestion: the user must confirm it."""
    words, unit = split_heading(heading)
    is_factor = (unit and unit.kind == "share") or re.search("mult|factor|scal", words)
    how = "scale" if is_factor else "shape"
    is_generation = re.search("pv|solar|sun|wind|gen|irrad|ghi", words)
    if isinstance(network, Circuit):
        return f"pmax_{how}" if is_generation else f"load_{how}"
    at_source = is_gen_at_source(network)
    if (unit and unit.kind == "price") or re.search("price|tariff|cost|lmp", words):
        return f"price:{int(at_source.argmax()) + 1}"
    if not is_generation:
        return f"load_{how}"
    if not len(units := np.flatnonzero(~at_source)):
        return f"pg_fixed_{how}" if network.bus.pg_fixed.any() else "pg_fixed:BUS"
    return f"pmax_{how}:{network.gen.name[units[0]] or units[0] + 1}"


def factor_of(meaning: Meaning) -> float:
    """What turns the column's numbers into our unit. Raises `InputError` if nothing can."""
    match, unit = NAME.fullmatch(meaning.name), meaning.unit
    assert match
    if unit is None or meaning.is_shape:
        return 1.0
    field = match["field"].lower()
    is_share = match["scales"] or field in ("vmin", "vmax")
    if unit.kind == ("share" if is_share else "price" if field == "price" else "power"):
        return unit.size
    selection = f":{match['selection']}" if match["selection"] else ""
    advice = f"{field}_shape{selection} takes it as a shape to scale by"
    if unit.kind == "energy" and not is_share and field != "price":
        power = unit.text.removesuffix("h")
        advice = f'if a step is an hour, map it to "{meaning.name} ({power})"; or {advice}'
    elif unit.kind == "share":
        advice = f"{field}_scale{selection} takes it as a factor"
    cause = f"{meaning.name[:60]} cannot be in {unit.text}: {advice}"
    raise InputError(f"column '{meaning.heading[:60]}': {cause}")


def unit_doubt(meaning: Meaning) -> str:
    """A doubt about a mapped heading that seems to state a unit which we do not know."""
    stated = re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", meaning.heading)
    if meaning.unit or not stated or meaning.name == meaning.heading:
        return ""
    return (
        f"column '{meaning.heading[:60]}': '{stated[1][:20]}' is not known as a unit, so the "
        "numbers are taken in MW, per MWh or as factors; a mapping may end in a unit, as in "
        "price:1 (ct/kWh)"
    )
