"""Ctrl-C while the `radopf` command is still importing numpy and radopf itself.

No code of the command runs until the package is imported, so the package imports this first. It
does nothing in a program that only uses radopf as a library.
"""

import os
import signal
import sys

INTERRUPTED = 130  # the exit code of a program that Ctrl-C ended


def _is_the_command() -> bool:
    """Whether this process is `radopf` or `python -m radopf`."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # the module's name then stands just before the command's own arguments
        program = sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    return os.path.basename(program).removesuffix(".exe") == "radopf"


def _end_at_once(*_: object) -> None:
    """Nothing has begun that needs tidying up, and an exception could be lost in an import."""
    os.write(2, b"interrupted\n")
    os._exit(INTERRUPTED)


def imports_done() -> None:
    """From here on, the command handles Ctrl-C itself."""
    if signal.getsignal(signal.SIGINT) is _end_at_once:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _end_at_once)
