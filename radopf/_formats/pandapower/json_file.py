"""Loads a pandapower JSON file as data only.

pandapower's own loader imports and calls whatever classes a file names, and follows paths in it.
So everything but plain tables and values is removed before that loader sees the text.
"""

import json
import math
import time
from typing import Any

from radopf._errors import InputError, missing_extra
from radopf._formats.files import parse_json

# How deep lists and objects may nest.
MAX_DEPTH = 40
# The key under which a loaded network keeps its file's text, with all that was left out of it.
STORED_TEXT = "_radopf_text"
_UNUSED = ("profiles", "loadcases", "output_writer")
_CURVES = ("Characteristic", "SplineCharacteristic")
_IMPORTS: list[float] = []  # how long the first took
# What pandapower writes as text for a numpy scalar.
_NUMPY_WORDS = {"true": True, "false": False, "nan": math.nan}


def load(text: str, source: str) -> Any:
    document = parse_json(text, source)
    try:
        if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
            if "status" in document:
                raise InputError("is a result, where a case is needed", source)
            raise InputError("is JSON, but not a pandapower network", source)
        content = document["_object"]
        content = json.loads(content) if isinstance(content, str) else content
        kept = {key: _table_or_data(value) for key, value in content.items() if key not in _UNUSED}
    except RecursionError:
        raise InputError(f"nesting is deeper than the limit of {MAX_DEPTH}", source) from None
    except InputError:
        raise
    except (KeyError, AttributeError, TypeError, ValueError):
        raise InputError("is not laid out as pandapower's to_json writes it", source) from None
    controllers, curves = kept.pop("controller", None), content.get("characteristic")
    kept.pop("characteristic", None)
    net = _hand_over(kept, source)
    net[STORED_TEXT] = text
    try:
        _add_objects(net, controllers, curves)
    except (KeyError, AttributeError, TypeError, ValueError):
        raise InputError("its controller or characteristic table is damaged", source) from None
    return net


def import_seconds() -> float:
    """How long importing pandapower has taken here: seconds that are no part of a solve."""
    return sum(_IMPORTS)


def _hand_over(content: dict[str, Any], source: str) -> Any:
    document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content}
    started = time.perf_counter()
    try:
        import pandapower
    except ImportError:
        raise missing_extra("pandapower", "reading a pandapower file") from None
    _IMPORTS[:] = _IMPORTS or [time.perf_counter() - started]
    try:
        return pandapower.from_json_string(json.dumps(document), convert=True)
    except Exception as error:  # pandas and pandapower raise many kinds for a damaged table
        raise InputError(f"pandapower cannot load it: {error}", source) from None


def _add_objects(net: Any, controllers: Any, curves: Any) -> None:
    """Controllers come back as empty rows. Tap characteristics are rebuilt from their points."""
    from pandapower.control.util import characteristic

    if controllers:
        net.controller = net.controller.reindex(json.loads(controllers["_object"])["index"])
    table = json.loads(curves["_object"]) if curves else {"index": [], "data": []}
    for index, (stored, *_) in zip(table["index"], table["data"], strict=True):
        if stored and stored["_class"] in _CURVES:
            given = json.loads(stored["_object"])
            points = (_points(given[name]) for name in ("x_vals", "y_vals"))
            options = {"interpolator_kind": given.get("interpolator_kind", "interp1d")}
            options |= _data(given.get("kwargs", {}), 0)
            is_spline, holder = stored["_class"] == "SplineCharacteristic", type(net)({})
            curve = getattr(characteristic, stored["_class"])(
                holder, *points, **options if is_spline else {}
            )
            net["characteristic"] = net.get("characteristic", holder["characteristic"][:0])
            net.characteristic.loc[index, "object"] = curve


def _points(stored: Any) -> list[float]:
    """A list, a tuple or a numpy array, as pandapower stores each."""
    values = stored["_object"] if isinstance(stored, dict) else stored
    return [float(_data(each, 0)) for each in values]


def _table_or_data(value: Any) -> Any:
    if not isinstance(value, dict) or value.get("_class") not in ("DataFrame", "GeoDataFrame"):
        return _data(value, 0)
    # None of pandapower's own tables has several levels of index, so such a one is the user's.
    if (
        value["_class"] == "GeoDataFrame"
        or value.get("is_multiindex")
        or value.get("is_multicolumn")
    ):
        return None
    table = json.loads(value["_object"])
    cleaned = {key: _data(table[key], 0) for key in ("columns", "index", "data")}
    layout = ("dtype", "index_names", "index_name")
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(cleaned),
        "orient": "split",
        **{key: _data(value[key], 0) for key in layout if key in value},
    }


def _data(value: Any, depth: int) -> Any:
    """The value with every serialised object in it replaced by None, or by its number."""
    if depth > MAX_DEPTH:
        raise RecursionError
    if isinstance(value, list):
        return [_data(each, depth + 1) for each in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value and "_class" not in value:
        return {key: _data(each, depth + 1) for key, each in value.items()}
    number = value.get("_object") if value.get("_module") == "numpy" else None
    if isinstance(number, str):
        return _NUMPY_WORDS.get(number)
    return number if isinstance(number, int | float) else None
