"""Loads a pandapower JSON file as data only.

pandapower's own loader imports and calls whatever classes a file names, and follows paths in it.
So everything but plain tables and values is removed before that loader sees the text.
"""

import json
from typing import Any

from radopf._errors import InputError, missing_extra
from radopf._formats.files import parse_json

# How deep lists and objects may nest.
MAX_DEPTH = 40
_UNUSED = ("profiles", "loadcases", "output_writer")
_NUMPY_SCALARS = ("float64", "float32", "int64", "int32", "bool", "bool_")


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
    return _hand_over(
        {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}, source
    )


def _hand_over(document: dict[str, Any], source: str) -> Any:
    try:
        import pandapower
    except ImportError:
        raise missing_extra("pandapower", "reading a pandapower file") from None
    try:
        return pandapower.from_json_string(json.dumps(document), convert=True)
    except Exception as error:  # pandas and pandapower raise many kinds for a damaged table
        raise InputError(f"pandapower cannot load it: {error}", source) from None


def _table_or_data(value: Any) -> Any:
    if not isinstance(value, dict) or value.get("_class") not in ("DataFrame", "GeoDataFrame"):
        return _data(value, 0)
    if value["_class"] == "GeoDataFrame":
        return None
    table = json.loads(value["_object"])
    cleaned = {key: _data(table[key], 0) for key in ("columns", "index", "data")}
    layout = ("dtype", "is_multiindex", "is_multicolumn", "index_names", "index_name")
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
    number = value.get("_object") if value.get("_class") in _NUMPY_SCALARS else None
    return number if isinstance(number, int | float) else None
