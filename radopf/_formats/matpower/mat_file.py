"""MATLAB's binary files, versions 5 to 7."""

import io
import struct
import warnings
import zlib
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import scipy.io

from radopf._errors import InputError
from radopf._formats.files import MAX_FILE_BYTES
from radopf._formats.matpower.case import Case
from radopf._formats.matpower.matlab.syntax import MAX_NESTING
from radopf._formats.matpower.matlab.values import MAX_ENTRIES

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_OBJECT, _SPARSE, _LAST_NUMERIC = 3, 5, 15  # array classes; cells and structs come before
# The data types that scipy's reader has a table entry for. It can crash on any other.
_DATA_TYPES = frozenset((1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18))


def load(data: bytes, source: str) -> Case:
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError("is a version 7.3 file; in MATLAB, save it again with '-v7'", source)
    if data[126:_HEADER] not in (b"IM", b"MI"):
        raise InputError("is not a MATLAB file of version 5 to 7; save it with '-v7'", source)
    try:
        _Screen("<" if data[126:_HEADER] == b"IM" else ">", source).elements(
            memoryview(data)[_HEADER:], 0
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy raises many kinds for a damaged file
        raise InputError(f"is damaged: {error}", source) from None
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"holds several cases ({', '.join(cases)}); name one of them mpc", source)
    fields = (
        variables["mpc" if "mpc" in cases else cases[0]] if cases else {"version": "1"} | variables
    )
    return Case(
        {name: _plain(name, value) for name, value in fields.items() if not name.startswith("_")},
        source,
    )


def _plain(name: str, value: Any) -> Any:
    if name.endswith("_name"):
        return [
            each if isinstance(each, str) else ""
            for each in np.atleast_1d(np.array(value, dtype=object))
        ]
    return np.ones(min(value.shape)) if hasattr(value, "tocoo") else value


class _Screen:
    """Walks the file's tags, so that sizes and nesting are known before anything is allocated."""

    def __init__(self, order: str, source: str) -> None:
        self._order, self._source, self._room = order, source, MAX_FILE_BYTES

    def _split(self, data: memoryview) -> list[tuple[int, memoryview]]:
        found, at = [], 0
        while at + 8 <= len(data):
            kind, size = struct.unpack_from(self._order + "II", data, at)
            small = kind >> 16
            start, size = (at + 4, small) if small else (at + 8, size)
            if start + size > len(data):
                raise ValueError("it ends in the middle of an array")
            found.append((kind & 0xFFFF, data[start : start + size]))
            at = at + 8 if small else start + size + (-size % 8) * (kind != _COMPRESSED)
        return found

    def elements(self, data: memoryview, depth: int) -> None:
        if depth > MAX_NESTING:
            raise InputError(f"nesting is deeper than the limit of {MAX_NESTING}", self._source)
        for kind, body in self._split(data):
            if kind == _COMPRESSED:
                plain = zlib.decompressobj().decompress(body, self._room + 1)
                self._room -= len(plain)
                if self._room < 0:
                    raise InputError(
                        f"unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB",
                        self._source,
                    )
                self.elements(memoryview(plain), depth + 1)
            elif kind == _MATRIX and len(body):
                self._matrix(body, depth)
            elif kind != _MATRIX and kind not in _DATA_TYPES:
                raise ValueError(f"it has an unknown data type {kind}")

    def _matrix(self, body: memoryview, depth: int) -> None:
        (_, flags), (_, shape), *rest = self._split(body)
        word = struct.unpack_from(self._order + "I", flags)[0]
        kind, is_complex = word & 0xFF, bool(word & 0x800)
        if kind <= _LAST_NUMERIC and kind != _SPARSE:
            entries = np.maximum(
                np.abs(np.frombuffer(shape, self._order + "i4").astype(float)), 1
            ).prod()
            if entries > MAX_ENTRIES:
                raise InputError(
                    f"an array passes the limit of {MAX_ENTRIES:,} entries", self._source
                )
        if _OBJECT < kind <= _LAST_NUMERIC:
            wanted = (4 if kind == _SPARSE else 2) + is_complex
            if len(rest) < wanted or any(part not in _DATA_TYPES for part, _ in rest):
                raise ValueError("an array lacks its numbers")
        self.elements(body, depth + 1)


def _stored(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    rows = [each if isinstance(each, tuple) else (each,) for each in value]
    cells = np.full((len(rows), max(map(len, rows), default=0)), "", dtype=object)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            cells[i, j] = _stored(cell)
    return cells


def dump(fields: Mapping[str, Any]) -> bytes:
    case: dict[str, Any] = {}
    for name, value in fields.items():
        *path, last = name.split(".")
        reduce(lambda struct, part: struct.setdefault(part, {}), path, case)[last] = _stored(value)
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, {"mpc": case}, long_field_names=True)
    return buffer.getvalue()
