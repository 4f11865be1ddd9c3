"""The units that people write in a table's headings, as in `R (Ω/km)` or `load_kw`."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """`size` is in MW, MWh, ohms, siemens, km, kA, kV or $/MWh, or is a share of one."""

    kind: str
    size: float
    text: str


_KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "ft": 3.048e-4, "kft": 0.3048}
_KM |= {"miles": _KM["mi"], "feet": _KM["ft"], "meter": 1e-3, "meters": 1e-3, "metres": 1e-3}
_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_PER_LENGTH = {
    "impedance": {"ohm": 1.0, "mohm": 1e-3},
    "admittance": {"s": 1.0, "siemens": 1.0, "ms": 1e-3, "us": 1e-6},
}
_SIZES = {
    "power": {prefix + base: size for prefix, size in _MEGA.items() for base in ("w", "var", "va")},
    "energy": {f"{prefix}wh": size for prefix, size in _MEGA.items()},
    "length": _KM,
    "current": {"a": 1e-3, "amp": 1e-3, "amps": 1e-3, "ka": 1.0},
    "voltage": {"v": 1e-3, "volt": 1e-3, "volts": 1e-3, "kv": 1.0},
    "share": {"pu": 1.0, "%": 0.01, "percent": 0.01, "pct": 0.01},
    "time": {"h": 1.0},
    **_PER_LENGTH,
    **{
        f"{kind}/length": {
            f"{name}/{per}": size / km for name, size in sizes.items() for per, km in _KM.items()
        }
        for kind, sizes in _PER_LENGTH.items()
    },
}
_UNITS = {
    name: Unit(kind, size, name) for kind, sizes in _SIZES.items() for name, size in sizes.items()
}
_PRICE = re.compile(
    r"(?:(?P<cent>c|ct|cents?|¢|p|pence|[øö]re|paise|rp)|[^/\d]{1,8})?/(?P<k>[km])wh"
)
_SPELLINGS = (
    (r"ω|ohms|ohmios", "ohm"),
    (r"[µμ]", "u"),
    (r"(?<![a-z])([km]) (?=(?:wh?|v|var?)(?![a-z]))", r"\1"),
    (r"(?<=[km]w)p(?![a-z])", ""),  # a PV plant's peak
    (r"1000 ?ft", "kft"),
    (r"(?<![a-z])(?:p\.\s?u\.?|per[ _-]unit)(?![a-z])", "pu"),
    (r"[ _]per[ _]|\s*/\s*", "/"),
    (r"ohm[ _]?km", "ohm/km"),
    (r"(?<![a-z])(price|cost|tariff|rate)/", r"\1 /"),
    (r"(?<=[a-z])(?=(?:[km](?:wh?|var?)|kv|(?<!m)ohm)(?![a-z]))(?<!/)", " "),  # as in LoadkW
)


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:200]).lower()
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text


def unit_of(text: str) -> Unit | None:
    """The unit that is all of this text, apart from brackets."""
    name = _plain(text).strip("()[]{} ").removeprefix("in ")
    if price := _PRICE.fullmatch(name):
        return Unit("price", (0.01 if price["cent"] else 1.0) / _MEGA[price["k"]], name)
    return _UNITS.get(name)


def split_heading(heading: str) -> tuple[str, Unit | None]:
    """The heading's words, run together in lower case, and its unit: ("frombus", None)."""
    words = re.findall(r"[^\s_()\[\]{},.:;#-]+", _plain(heading))
    # A slash may also stand between a quantity and its unit, as in P/kW.
    words = [part for it in words for part in ([it] if unit_of(it) else it.split("/", 1)) if part]
    for at in reversed(range(len(words))):
        # A letter is a unit only at the end of other words: a lone S is no siemens.
        may_be_unit = len(words[at]) > 1 or words[at] == "%" or 0 < at == len(words) - 1
        if may_be_unit and (unit := unit_of(words[at])):
            before = words[: at - 1] if words[at - 1 : at] == ["in"] else words[:at]
            return "".join(before + words[at + 1 :]), unit
    return "".join(words), None


def bracketed_unit(heading: str) -> tuple[str, Unit | None]:
    """The heading without a unit in brackets at its end, and that unit."""
    match = re.fullmatch(r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]", heading[:300])
    unit = unit_of(match[2]) if match else None
    return (match[1], unit) if match and unit else (heading, None)
