"""Describes the public interface of the installed radopf: python tests/helpers/interface.py

Run with a release, its output is that release's file in tests/data.
"""

import contextlib
import inspect
import io
import json
import os
import sys
import tempfile
from pathlib import Path

import radopf
from radopf._cli.main import command, run

JSON_COMMANDS = (
    "solve tree9_linear --method scip -o out.json",
    "solve pv_feeder",
    "solve two_bus_one_gen",
    "solve tight.m",
    "relax three_bus",
    "verify tree9_linear out.json --tolerance 1e-30",
    "info three_bus",
    "examples",
    "examples two_bus",
    "two-bus two_bus_one_gen",
    "sweep three_bus --load q --scales 0.9,1.1",
    "generate two_bus -o made.m --trees 1",
    "batch two_bus -o out.csv -j 1",
    "reconfigure tied_feeders --max-switchings 2",
    "schedule battery_feeder -s steps.csv",
)


def parameters(function):
    """Each public parameter as [name, whether it can be positional, whether it is required]."""
    try:
        every = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        [each.name, each.kind != each.KEYWORD_ONLY, each.default is each.empty]
        for each in every
        if not each.name.startswith("_")
    ]


def members(kind):
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    operators = {name for name in names - set(dir(object)) if name[:2] == "__"}
    wanted = [name for name in names if name[0] != "_" or name in operators]
    found = {name: getattr(kind, name, None) for name in sorted(wanted)}
    return {
        name: parameters(each) if callable(each) and name[0] != "_" else []
        for name, each in found.items()
        if name[0] != "_" or inspect.isfunction(each)
    }


def keys(value, path=""):
    if isinstance(value, dict):
        inner = (keys(each, f"{path}.{key}") for key, each in value.items())
        return {f"{path}.{key}" for key in value}.union(*inner)
    return set().union(*(keys(each, path) for each in value)) if isinstance(value, list) else set()


def json_keys():
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        radopf.write(radopf.read("three_bus").with_scaled_load(q=1.1), "tight.m")
        Path("steps.csv").write_text("hour,price:1\n1,20\n2,90\n")
        for line in JSON_COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                run([*line.split(), "--json"])
            found[line] = sorted(keys(json.loads(printed.getvalue())))
    return found


def flags():
    return {
        name: {
            flag: list(getattr(each.type, "choices", ()))
            for each in subcommand.params
            for flag in (*each.opts, *each.secondary_opts)
        }
        for name, subcommand in command.commands.items()
    }


def describe():
    public = {name: getattr(radopf, name) for name in radopf.__all__}
    network, result = radopf.read("two_bus"), radopf.solve("two_bus")
    tables = {f"network.{name}": getattr(network, name) for name in ("bus", "gen", "branch")}
    tables |= {f"result.{name}": getattr(result, name) for name in ("bus", "gen", "branch")}
    classes = {name: each for name, each in public.items() if inspect.isclass(each)}
    classes |= {name: type(each) for name, each in (tables | {"costs": network.p_cost}).items()}
    return {
        "calls": {name: parameters(each) for name, each in public.items()},
        "members": {name: members(each) for name, each in classes.items()},
        "flags": flags(),
        "json": json_keys(),
    }


if __name__ == "__main__":
    sys.stdout.write(json.dumps(describe()) + os.linesep)
