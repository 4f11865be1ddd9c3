"""A solution as CSV files: its headline figures, and a table each for buses, gens and branches."""

from contextlib import ExitStack
from pathlib import Path

from radopf._formats import files
from radopf._formats.csv.cells import as_csv
from radopf._formats.json.documents import plain
from radopf._results.solution import Solution

_TABLES = ("bus", "gen", "branch")


def table_paths(main: Path) -> list[Path]:
    return [main, *(main.with_stem(f"{main.stem}_{table}") for table in _TABLES)]


def is_foreign(path: Path) -> bool:
    """Whether a file is there, and is not a table that `save_tables` wrote."""
    try:
        with path.open("rb") as file:
            heading = file.readline(1000)
    except OSError:
        return path.exists()
    return not (b",name,in_service," in heading and b",mu_" in heading)


def save_tables(result: Solution, main: Path) -> None:
    summary = result.summary()
    texts = [as_csv([summary, summary.values()])]
    for name in _TABLES:
        table = getattr(result, name)
        rows = plain(table)
        texts.append(as_csv([rows[0] if rows else table.columns(), *map(dict.values, rows)]))
    with ExitStack() as drafts:  # none replaces its file until all are written
        for path, text in zip(table_paths(main), texts, strict=True):
            draft = drafts.enter_context(files.replacing(path))
            draft.write_bytes(text.encode("utf-8-sig", errors="replace"))
