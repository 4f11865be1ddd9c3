"""The files that a script names. They were named on Windows, and may be anywhere near it."""

import os
import re
from pathlib import Path

import numpy as np

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.opendss.syntax import Parameter, meant_by, parameters

# Files may be read this many times in all. Scripts that call each other could go on for ever.
MAX_READS = 50_000


class Sources:
    """Finds and reads files from the script's current `folder`, up to a total size."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.notes = folder, list[str]()
        self.read_from: dict[str, None] = {}
        self._bytes = self._reads = 0

    def find(self, written: str, is_folder: bool = False) -> Path:
        """The path with its backslashes and its letter case put right.

        A path from another machine is tried without its first folders, one by one.
        """
        parts = [part for part in re.split(r"[\\/]+", written.strip()) if part]
        is_absolute = bool(re.match(r"[\\/]|[A-Za-z]:", written.strip()))
        tries = [(self.folder, parts)]
        if is_absolute:
            tails = (parts[k:] for k in range(1, len(parts) + is_folder))
            tries = [(Path("/"), parts), *((self.folder, tail) for tail in tails)]
        for attempt, (start, tail) in enumerate(tries):
            for ending in ("",) if is_folder or not tail else ("", ".dss"):
                path = _ignoring_case(start, [*tail[:-1], *(last + ending for last in tail[-1:])])
                if path and (os.path.isdir(path) if is_folder else os.path.isfile(path)):
                    if attempt:
                        self.notes.append(f"{written} is not there, so {path} was taken for it")
                    return path
        what = "folder" if is_folder else "file"
        raise InputError(f"there is no {what} {written[:200]} (looked for from {self.folder})")

    def content(self, path: Path) -> bytes:
        self._reads += 1
        if self._reads > MAX_READS:
            raise InputError(f"the scripts read more than the limit of {MAX_READS:,} files")
        data = _naming_the_file(path)
        self._bytes += len(data)
        if self._bytes > files.MAX_FILE_BYTES:
            limit = files.MAX_FILE_BYTES // 2**20
            raise InputError(f"the scripts and their files pass the limit of {limit} MB in all")
        self.read_from[os.fspath(path)] = None
        return data

    def text(self, path: Path) -> str:
        data = self.content(path)
        try:
            return decode_script(data, os.fspath(path))
        except InputError as error:
            raise InputError(str(error)) from None

    def rows(self, written: str) -> list[list[str]]:
        """A text file's lines that are not blank or comments, each split into its cells."""
        lines = re.sub(r"(!|//).*", "", self.text(self.find(written))).replace(",", " ").split("\n")
        return [cells for cells in map(str.split, lines) if cells]

    def binary(self, written: str, kind: str) -> list[str]:
        """The numbers of a "sngfile" or a "dblfile"."""
        data, size = self.content(self.find(written)), 4 if kind == "sngfile" else 8
        return list(map(repr, np.frombuffer(data, f"<f{size}", len(data) // size).tolist()))

    def listed(self, given: Parameter) -> list[str] | None:
        """The entries of a list that is written as (file=NAME col=2 header=yes), or else None."""
        if "=" not in given.value:
            return None
        first, *options = parameters(given.value.strip()) or [Parameter("", "")]
        kind = meant_by(first.name, ("file", "dblfile", "sngfile"))
        if kind != "file":
            return self.binary(first.value, kind) if kind else None
        said = {meant_by(each.name, ("column", "header")): each.value for each in options}
        has_header = said.get("header", "no").lower().startswith(("y", "t"))
        rows, column = self.rows(first.value)[has_header:], said.get("column", "1")
        if not column.isdecimal() or not all(0 < int(column) <= len(row) for row in rows):
            raise InputError(f"{first.value} has no column {column[:20]} in some of its lines")
        return [row[int(column) - 1] for row in rows]


def decode_script(data: bytes, source: str) -> str:
    """Some exporters leave a zero byte at the end of a line. UTF-16 has far more of them."""
    if 10 * data.count(0) < len(data):
        data = re.sub(rb"\0+(?=[\r\n]|\Z)", b"", data)
    return files.decode(data, source)


def _naming_the_file(path: Path) -> bytes:
    try:
        return files.read_bytes(path)
    except InputError as error:
        raise InputError(str(error)) from None


def _ignoring_case(start: Path, parts: list[str]) -> Path | None:
    for part in parts:
        if not os.path.exists(start / part):
            try:
                alike = [each for each in os.listdir(start) if each.lower() == part.lower()]
            except (OSError, ValueError):
                return None
            if len(alike) > 1:
                raise InputError(f"{part} could be any of {', '.join(sorted(alike))} in {start}")
            if not alike:
                return None
            part = alike[0]
        start /= part
    return start
