"""The bundled cases."""

from pathlib import Path

_FOLDER = Path(__file__).parent / "cases"


def examples() -> dict[str, str]:
    """The names of the bundled cases, each with a line about it. A name serves as a file."""
    return {name: _summary(_FOLDER / f"{name}.m") for name in names()}


def names() -> list[str]:
    found = (path.stem for path in _FOLDER.glob("*.m"))
    return sorted(
        found,
        key=lambda name: (
            name.startswith("tree"),
            len(name.split("_")[0]) * name.startswith("tree"),
            name,
        ),
    )


def _summary(path: Path) -> str:
    with path.open(encoding="utf-8") as file:
        return next(line for line in file if line.startswith("%")).lstrip("% ").strip()


def content(name: str) -> bytes:
    return (_FOLDER / f"{name}.m").read_bytes()
