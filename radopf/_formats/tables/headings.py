"""The headings that people write in tables of lines, loads and units, and our word for each."""

import re
from functools import lru_cache

from radopf._formats.csv.units import Unit, split_heading

_BUS = r"(?:bus(?:bar|es)?|nodes?|nd)(?:no|nr|num|number|id|idx|index|name|i)?"
_OF_LINE = r"(?:line|branch|series|total)?"
_LOAD = r"(?:load|demand|consumption)"
_GEN = r"(?:gen|generation|generated|output|pv|dg|solar)"
_REAL, _REACTIVE = r"(?:(?:active|real)(?:power)?p?|p|power)", r"(?:reactive(?:power)?q?|q)"
_AT_END = rf"(?:(?:at)?(?:receiving|to)(?:end)?(?:{_BUS})?)?"

# By our word, the headings that mean it, in lower case without spaces, punctuation or a unit.
_PATTERNS = {
    "from": rf"(?:from|fr?|send(?:ing)?|sn|start|source|parent|upstream)(?:end)?(?:{_BUS})"
    rf"|from|send(?:ing)?(?:end)?|start|parent|{_BUS}(?:from|f|1|a)",
    "to": rf"(?:to?|rec(?:ei|ie)v(?:e|ing)|re?cv?|end|target|child|downstream)(?:end)?(?:{_BUS})"
    rf"|to|receiv(?:e|ing)(?:end)?|end|child|{_BUS}(?:to|t|2|b|j)",
    "r": rf"{_OF_LINE}(?:r1?|brr|res|resistancer?|impedancer)",
    "x": rf"{_OF_LINE}(?:x1?|brx|reactancex?|impedancex|inductance)",
    "z": rf"{_OF_LINE}(?:z|impedancez?)",
    "b": rf"{_OF_LINE}(?:b1?|brb|susceptanceb?|charging)",
    "length": rf"{_OF_LINE}(?:length|len|distance|dist)",
    "length_unit": r"lengthunits?",
    "rating": rf"{_OF_LINE}(?:rating|rate[ad]?|ampacity|capacity|size|limit|[is]max|max[is]"
    r"|(?:thermal|current|flow)(?:limit|rating)|(?:max(?:imum)?|rated)current)",
    "status": rf"{_OF_LINE}(?:br|switch)?(?:status|state)|inservice|enabled|(?:is|normally)?closed",
    "open": r"(?:is)?(?:(?:normally)?open|tie(?:line|switch)?)",
    "switchable": r"(?:is|has|can)?switch(?:able)?",
    "tap": r"tap|(?:tap|turns)?ratio",
    "bus": rf"(?:load|gen|pv|at)?{_BUS}",
    "pd": rf"{_REAL}{_LOAD}{_AT_END}|{_LOAD}{_REAL}{_AT_END}|p[dl]|dp",
    "qd": rf"{_REACTIVE}{_LOAD}{_AT_END}|{_LOAD}{_REACTIVE}{_AT_END}|q[dl]|dq",
    "pg": rf"{_REAL}{_GEN}|{_GEN}{_REAL}|pg",
    "qg": rf"{_REACTIVE}{_GEN}|{_GEN}{_REACTIVE}|qg",
    "p": _REAL + _AT_END,
    "q": _REACTIVE + _AT_END,
    "s": rf"{_LOAD}?(?:s|apparent(?:power)?){_LOAD}?",
    "pf": rf"{_LOAD}?(?:pf|powerfactor|cos(?:phi|φ))",
    "qc": r"qc|qcap|cap|capacitors?(?:bank)?",
    "pmin": rf"{_REAL}g?min|min{_REAL}",
    "pmax": rf"{_REAL}g?max|max{_REAL}|available(?:power)?",
    "qmin": rf"{_REACTIVE}g?min|min{_REACTIVE}",
    "qmax": rf"{_REACTIVE}g?max|max{_REACTIVE}",
    "price": r"price|(?:marginal)?cost",
    "kv": r"(?:base|nominal|rated)(?:voltage|v)?|[uv]n(?:om)?|vbase",
    "vm": r"vm|vmag|vset|setpoint",
    "vmin": r"vm?min|min(?:vm?|voltage)",
    "vmax": r"vm?max|max(?:vm?|voltage)",
    "base_mva": r"sbase|basepower",
    "type": rf"(?:{_BUS}|generator|gen)?type",
    "name": rf"(?:{_OF_LINE}|load|generator|gen|site|plant)name|(?:line|branch)id|site",
    "east": r"lon|long|longitude|east(?:ing)?|xcoord(?:inate)?|coordx",
    "north": r"y|lat|latitude|north(?:ing)?|ycoord(?:inate)?|coordy",
    "id": r"id|index|no|nr|number",
}
WORDS = tuple(_PATTERNS)
_COMPILED = {word: re.compile(pattern) for word, pattern in _PATTERNS.items()}


@lru_cache(maxsize=4096)
def word_of(heading: str) -> tuple[str, Unit | None]:
    """Our word for the heading, or "" if it has none, and the heading's unit."""
    words, unit = split_heading(heading)
    if unit and (word := _by_unit(words, unit)):
        return word, unit
    own = (word for word in WORDS if word.replace("_", "") == words)
    matching = (word for word, pattern in _COMPILED.items() if pattern.fullmatch(words))
    return next(own, None) or next(matching, ""), unit


def is_heading(heading: str) -> bool:
    return word_of(heading)[0] not in ("", "id")


def _by_unit(words: str, unit: Unit) -> str:
    """The word for a heading whose unit decides it, such as "Load (kVAr)" or "Voltage (kV)"."""
    is_voltage = words in ("v", "u", "voltage", "voltagemagnitude")
    if unit.kind == "voltage" and (is_voltage or not words):
        return "kv"
    if unit.kind == "share" and is_voltage:
        return "vm"
    if not words and unit.kind in ("length", "current"):
        return "length" if unit.kind == "length" else "rating"
    if unit.kind != "power":
        return ""
    letter = {"w": "p", "r": "q", "a": "s"}[unit.text[-1]]
    if words == "base":
        return "base_mva"
    if re.fullmatch(_LOAD + _AT_END, words):
        return letter if letter == "s" else f"{letter}d"
    if letter != "s" and re.fullmatch(_GEN, words):
        return f"{letter}g"
    return letter if words in ("", "power") else ""
