"""What the tests do differently on Windows."""

import signal
import sys

import pytest

IS_WINDOWS = sys.platform == "win32"

# The signal that ends a process at once, and the exit code that its parent then sees.
KILLED = (signal.SIGTERM, 1) if IS_WINDOWS else (signal.SIGKILL, -9)

# Arguments for a child process. It would otherwise ignore Ctrl-C, as a test runner in the
# background does.
HEARING_CTRL_C = (
    {} if IS_WINDOWS else {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
)

sends_ctrl_c = pytest.mark.skipif(IS_WINDOWS, reason="Windows cannot send one process a Ctrl-C")
