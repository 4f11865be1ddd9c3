"""The bundled cases."""

from pathlib import Path

_FILES = {
    path.stem: path for path in Path(__file__).parent.iterdir() if path.suffix in (".m", ".csv")
}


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
        return next(line for line in file if line.startswith(("%", "#"))).lstrip("%# ").strip()


def content(name: str) -> bytes:
    return _FILES[name].read_bytes()
