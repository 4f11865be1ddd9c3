"""A solution as CSV files: its headline figures, and a table each for buses, gens and branches."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from radopf._formats import files
from radopf._formats.csv.cells import as_csv
from radopf._formats.json.documents import plain
from radopf._results.solution import Solution


def table_names(of_circuit: bool) -> tuple[str, ...]:
    return ("bus", "gen", "branch", "node") if of_circuit else ("bus", "gen", "branch")


def table_paths(main: Path, of_circuit: bool = False) -> list[Path]:
    return [main, *(main.with_stem(f"{main.stem}_{table}") for table in table_names(of_circuit))]


def is_foreign(path: Path) -> bool:
    """Whether a file is there, and is not a table that `save_tables` wrote."""
    try:
        with path.open("rb") as file:
            heading = file.readline(1000)
    except OSError:
        return path.exists()
    return not (
        any(each in heading for each in (b",name,in_service,", b"name,bus,number,"))
        and b",mu_" in heading
    )


def result_rows(result: Solution) -> list[list[Iterable[object]]]:
    """The summary and each table, as a header and its rows."""
    summary = result.summary()
    tables: list[list[Iterable[object]]] = [[summary, summary.values()]]
    for name in table_names(result.node is not None):
        rows = plain(table := getattr(result, name))
        tables.append([rows[0] if rows else table.columns(), *map(dict.values, rows)])
    return tables


def save_tables(result: Solution, main: Path) -> None:
    texts = map(as_csv, result_rows(result))
    with ExitStack() as drafts:  # none replaces its file until all are written
        for path, text in zip(table_paths(main, result.node is not None), texts, strict=True):
            draft = drafts.enter_context(files.replacing(path))
            draft.write_bytes(text.encode("utf-8-sig", errors="replace"))
