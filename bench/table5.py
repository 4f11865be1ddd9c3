"""The paper's Table 5 on any folder of cases: python bench/table5.py [FOLDER] [SECONDS]"""

import sys
from pathlib import Path

from common import markdown

import radopf

# (heading, coordinates, strengthening). The first three are the paper's columns.
COLUMNS = [
    ("c/s", "cs", "none"),
    ("c/s, bounds", "cs", "bounds"),
    ("c/s, bounds and cuts", "cs", "cuts"),
    ("branch flow", "branch-flow", "none"),
    ("branch flow, handler", "branch-flow", "local-cuts"),
]


def cases(folder=None):
    """The files of a folder, or the bundled library."""
    if folder is None:
        return [name for name in radopf.examples() if name.startswith("tree")]
    return sorted(Path(folder).glob("*.m"))


def cells(network, coordinates, strengthening, seconds):
    result = radopf.solve(
        network,
        method="scip",
        coordinates=coordinates,
        strengthening=strengthening,
        time_limit=seconds,
        diagnose=False,
    )
    counts = result.statistics
    before, root = counts.get("preprocessing_seconds", 0.0), counts.get("root_gap")
    total = f"{result.seconds:.1f}"
    if result.stopped:
        total = f">{seconds:g}" + (f" ({result.gap:.2%})" if result.gap is not None else "")
    found = {
        "PT": f"{before:.1f}",
        "ST": f"{result.seconds - before:.1f}",
        "TT": total,
        "cuts": f"{counts.get('root_cuts', 0)}+{counts.get('local_cuts', 0)}",
        "RG": "-" if root is None else f"{100 * root:.2f}",
    }
    return [found[name] for name in fields(strengthening)]


def fields(strengthening):
    times = ["PT", "ST", "TT"] if strengthening in ("bounds", "cuts") else ["TT"]
    return times + ["cuts"] * ("cuts" in strengthening) + ["RG"]


def table_5(sources, seconds):
    headings = ["case"] + [
        f"{heading}: {name}" if k == 0 else name
        for heading, _, strengthening in COLUMNS
        for k, name in enumerate(fields(strengthening))
    ]
    rows = (
        [
            network.name,
            *(cell for _, *options in COLUMNS for cell in cells(network, *options, seconds)),
        ]
        for network in map(radopf.read, sources)
    )
    return markdown(headings, rows)


if __name__ == "__main__":
    folder, limit = (*sys.argv[1:], None, None)[:2]
    for line in table_5(cases(folder), float(limit or 10)):
        print(line, flush=True)
