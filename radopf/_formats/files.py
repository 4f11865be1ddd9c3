"""Bytes in and out: size limits, encodings and writes that are all or nothing."""

import codecs
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from radopf._errors import InputError

PathLike = str | os.PathLike[str]

# A 100,000-bus case takes about 25 MB.
MAX_FILE_BYTES = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, or of standard input for "-"."""
    name = source_name(path)
    too_large = InputError(f"is larger than the limit of {MAX_FILE_BYTES // 2**20} MB", name)
    try:
        if os.fspath(path) == "-":
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            with open(path, "rb") as file:
                size = os.fstat(file.fileno()).st_size
                if size > MAX_FILE_BYTES:
                    raise too_large
                data = file.read() if size else file.read(MAX_FILE_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", name) from None
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    return data


def source_name(path: PathLike) -> str:
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Only the bytes that are not UTF-8 are read so, which also mends files that mix the two."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("radopf-cp1252", _as_windows_1252)


def decode(data: bytes, source: str) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or else Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and 4 * head.count(0) > len(head):  # UTF-16 without its mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding in (None, "utf-8-sig") and b"\0" in data:
        raise InputError("is not a text file", source)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(
                f"is not text: invalid {encoding} at byte {error.start}", source
            ) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("utf-8", errors="radopf-cp1252")
    if "\0" in text:
        raise InputError("is not a text file", source)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def is_unicode(data: bytes) -> bool:
    """Whether `decode` reads it without having to assume a code page."""
    valid = data.decode(errors="ignore").encode() == data
    return valid or b"\0" in data


def read_json(path: PathLike) -> tuple[Any, str]:
    """A file's content, and its name for errors."""
    source = source_name(path)
    return parse_json(decode(read_bytes(path), source), source), source


def parse_json(text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: invalid JSON: {error.msg}", source) from None
    except (RecursionError, ValueError):
        raise InputError(
            "its JSON is nested too deep, or has a number too long, to read", source
        ) from None


def check_destination(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Fail now if a later write would, or if it would replace one of the inputs."""
    target, name = Path(os.path.realpath(path)), os.fspath(path)
    try:
        if target.is_dir():
            raise InputError("is a folder; give a file name", name)
        if not target.parent.is_dir():
            raise InputError(f"the folder {Path(path).parent} does not exist", name)
        if target.exists():
            if any(os.path.exists(each) and target.samefile(each) for each in inputs):
                raise InputError("is the input; choose another name", name)
            if not target.is_file() or not os.access(target, os.W_OK):
                raise InputError("is not a file that can be replaced", name)
        probe = _draft_of(target)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise unwritable(path, error) from None


def unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(f"cannot be written: {error.strerror or error}", os.fspath(path))


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{target.stem[:100]}.{os.getpid()}.part{target.suffix}")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` only once it is whole and on disk."""
    check_destination(path)
    target = Path(os.path.realpath(path))
    draft = _draft_of(target)
    try:
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_bytes(text.encode("utf-8", errors="replace"))


def paths_among(*sources: object) -> tuple[str, ...]:
    """Those of a call's inputs that are files, rather than networks or tables in memory."""
    return tuple(os.fspath(each) for each in sources if isinstance(each, str | os.PathLike))
