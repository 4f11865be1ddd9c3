"""The `radopf` command, and the exit codes of what goes wrong."""

import contextlib
import errno
import os
import sys
import traceback
import warnings

import click

from radopf import RadopfError, __version__
from radopf._cli import batch, cases, converting, planning, scheduling, solving, studies
from radopf._cli.layout import printable
from radopf._cli.terminal import BAD_INPUT, BUG, INTERRUPTED
from radopf._errors import InputWarning, LossyWriteWarning
from radopf._platform import is_closed_pipe
from radopf._startup import imports_done

# The commands in the order of the help, under its headings.
_SECTIONS = {
    "Ask about a network": (
        solving.solve,
        planning.hosting,
        solving.reconfigure,
        planning.restore,
        scheduling.schedule,
        batch.batch,
    ),
    "Prepare and check": (converting.convert, cases.info, cases.verify, cases.examples),
    "Research tools": (
        solving.relax,
        studies.two_bus,
        studies.sweep,
        studies.region,
        studies.generate,
    ),
}


class _Sectioned(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the commands by section, each with the whole first paragraph of its help."""
        width = max(map(len, self.commands))
        for heading, commands in _SECTIONS.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [(f"{each.name:{width}}", _first_paragraph(each)) for each in commands]
                )


def _first_paragraph(of: click.Command) -> str:
    return " ".join((of.help or "").split("\n\n")[0].split())


@click.group(
    cls=_Sectioned,
    commands=[each for section in _SECTIONS.values() for each in section],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="radopf")
def command() -> None:
    """AC optimal power flow on radial networks, solved to proven global optimality.

    A CASE is a MATPOWER .m or .mat file, a pandapower .json file, an OpenDSS .dss script, a .csv or
    .xlsx table of lines, - for standard input, or the name of a bundled example.
    Try: radopf solve pv_feeder
    """


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    click.echo(f"warning: {printable(str(message))}", err=True)


def _drop_output() -> None:
    """What is still buffered cannot be written, and would fail again at exit."""
    with contextlib.suppress(OSError):
        try:
            sys.stdout.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _exhausted(error: Exception) -> str | None:
    code = errno.ENOMEM if isinstance(error, MemoryError) else getattr(error, "errno", None)
    return {errno.ENOMEM: "memory", errno.ENOSPC: "disk space", errno.EDQUOT: "disk space"}.get(
        code or 0
    )


def run(arguments: list[str] | None = None) -> int:
    """Run a command line, and return its exit code."""
    try:
        imports_done()
        with warnings.catch_warnings():
            warnings.simplefilter("always", LossyWriteWarning)
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = _show_warning
            code = command.main(arguments, prog_name="radopf", standalone_mode=False)
        sys.stdout.flush()
        return int(code or 0)
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except RadopfError as error:
        click.echo("error: " + "\n".join(map(printable, str(error).split("\n"))), err=True)
        return BAD_INPUT
    except (KeyboardInterrupt, click.Abort):
        click.echo("interrupted", err=True)
        return INTERRUPTED
    except Exception as error:
        if is_closed_pipe(error, sys.stdout):  # the reader has seen enough
            _drop_output()
            return 0
        if (resource := _exhausted(error)) is not None:
            click.echo(f"error: out of {resource}", err=True)
            _drop_output()
            return BAD_INPUT
        traceback.print_exc()
        click.echo("This is a bug in radopf. Please report it, with the case if you can.", err=True)
        return BUG


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a name must not fail on a narrow encoding
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    sys.exit(run())
