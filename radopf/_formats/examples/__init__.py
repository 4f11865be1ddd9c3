"""The bundled cases."""

import os
from pathlib import Path

_SUFFIXES = ".m", ".csv", ".dss"
_FILES = {path.stem: path for path in Path(__file__).parent.iterdir() if path.suffix in _SUFFIXES}


def examples() -> dict[str, str]:
    """The names of the bundled cases, each with a line about it. A name serves as a file."""
    return {name: _summary(_FILES[name]) for name in names()}


def names() -> list[str]:
    """The hand-made cases first, and then the generated trees by size."""
    return sorted(
        sorted(_FILES), key=lambda name: len(name.split("_")[0]) * name.startswith("tree")
    )


def _summary(path: Path) -> str:
    with path.open(encoding="utf-8") as file:
        return (
            next(line for line in file if line.startswith(("%", "#", "!"))).lstrip("%#! ").strip()
        )


def content(name: str) -> bytes:
    return _FILES[name].read_bytes()


def path_or_example(given: str | os.PathLike[str]) -> str:
    """The path as given or, if no file has that name, the path of the bundled case that does."""
    name = os.fspath(given)
    return os.fspath(_FILES[name]) if name in _FILES and not os.path.isfile(name) else name
