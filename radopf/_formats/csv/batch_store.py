"""A batch's output on disk, safe against being killed at any moment.

Rows are appended to the CSV in input order. Beside it, a journal holds the inputs' fingerprint and
the rows that finished ahead of their turn. Both are whole lines, so only a last line can be torn.
"""

import json
import os
from pathlib import Path
from typing import BinaryIO

from radopf._errors import InputError
from radopf._formats import files
from radopf._formats.csv import batch_rows as table
from radopf._formats.csv.batch_rows import Row
from radopf._platform import try_lock

# The version of the journal and of the CSV's columns.
FORMAT = 1


def journal_of(path: files.PathLike) -> Path:
    return Path(f"{os.fspath(path)}.journal")


class Store:
    """`written` rows are in the CSV, and `early` has later ones by their number from 0."""

    def __init__(
        self,
        path: files.PathLike,
        fingerprint: str,
        gens: int,
        added: tuple[str, ...],
        resume: bool,
        force: bool,
    ) -> None:
        self._path, self._journal_path, self._gens = Path(path), journal_of(path), gens
        self._heading = json.dumps({"format": FORMAT, "inputs": fingerprint}).encode() + b"\n"
        self.written, self.early = 0, dict[int, Row]()
        self._added = added
        started = self._path.exists() and self._path.stat().st_size > 0
        if started and self._path.stat().st_size == len(
            heading := table.header(gens, added).encode()
        ):
            started = self._path.read_bytes() != heading  # a run that never began holds nothing
        if started and not (resume or force):
            raise InputError(
                "exists: --resume completes that run, and --force starts afresh", str(path)
            )
        if started and resume and not self._journal_path.exists():
            raise InputError(f"cannot be resumed without {self._journal_path.name}", str(path))
        self._journal = self._open_locked()
        try:
            self._file: BinaryIO = self._resume() if started and resume else self._begin()
        except BaseException:
            self._journal.close()
            raise

    def _open_locked(self) -> BinaryIO:
        journal = self._journal_path.open("ab+")
        if not try_lock(journal):
            journal.close()
            raise InputError("another batch is writing to it", str(self._path))
        return journal

    def _begin(self) -> BinaryIO:
        file = self._path.open("wb")  # emptied first, so that old rows never meet a new fingerprint
        self._journal.truncate(0)
        _append(self._journal, self._heading)
        _append(file, table.header(self._gens, self._added).encode())
        return file

    def _resume(self) -> BinaryIO:
        self._journal.seek(0)
        if self._journal.readline() != self._heading:
            cause = (
                "its case, scenarios or options have changed, or the radopf that began it "
                "misread them; --force starts afresh"
            )
            raise InputError(cause, str(self._path))
        with self._path.open("rb") as file:
            first, end = file.readline(), 0
            if first.endswith(b"\n"):  # a run that an earlier release began keeps its columns
                names = first.decode(errors="replace").strip().split(",")
                self._added = tuple(name for name in self._added if name in names)
            heading = table.header(self._gens, self._added).encode()
            file.seek(0)
            for number, line in enumerate(file):
                if not line.endswith(b"\n"):
                    break
                if not line.startswith(f"{number},".encode() if number else heading):
                    raise InputError(
                        f"line {number + 1} was edited, so the run cannot be resumed",
                        str(self._path),
                    )
                self.written, end = number, end + len(line)
        self._read_journal()
        os.truncate(self._path, end)
        resumed = self._path.open("ab")
        _append(resumed, b"" if end else heading)
        return resumed

    def _read_journal(self) -> None:
        end = len(self._heading)
        for line in self._journal:
            try:
                rows = json.loads(line if line.endswith(b"\n") else b"")
            except ValueError:
                break
            self.early |= {row["row"] - 1: row for row in rows if row["row"] > self.written}
            end += len(line)
        self._journal.truncate(end)

    def add(self, rows: list[Row]) -> None:
        self.early |= {row["row"] - 1: row for row in rows}
        lines = []
        while self.written in self.early:
            lines.append(table.line(self.early.pop(self.written), self._gens, self._added))
            self.written += 1
        _append(self._file, "".join(lines).encode(errors="replace"))
        if waiting := [row for row in rows if row["row"] > self.written]:
            _append(self._journal, json.dumps(waiting).encode() + b"\n")

    def close(self, total: int) -> None:
        with self._file, self._journal:
            os.fsync(self._file.fileno())
            if self.written == total:
                self._journal.truncate(len(self._heading))


def _append(file: BinaryIO, data: bytes) -> None:
    file.write(data)
    file.flush()
