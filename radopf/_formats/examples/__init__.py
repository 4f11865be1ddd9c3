"""The bundled cases."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def examples() -> dict[str, str]:
    """The names of the bundled cases, each with a line about it. A name serves as a file."""
    return {name: _summary(_FOLDER / f"{name}.m") for name in names()}


def names() -> list[str]:
    """The hand-made cases first, and then the generated trees by size."""
    found = sorted(path.stem for path in _FOLDER.glob("*.m"))
    return sorted(found, key=lambda name: len(name.split("_")[0]) * name.startswith("tree"))


def _summary(path: Path) -> str:
    with path.open(encoding="utf-8") as file:
        return next(line for line in file if line.startswith("%")).lstrip("% ").strip()


def content(name: str) -> bytes:
    return (_FOLDER / f"{name}.m").read_bytes()
