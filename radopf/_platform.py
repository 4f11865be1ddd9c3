"""Everything that radopf does differently on Windows. No other module asks for the system."""

import ctypes
import errno
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO, TextIO

# A lock on Windows keeps other programs from reading the bytes that it covers. So it covers one
# byte at this offset, far past the end of any file that radopf locks.
_LOCKED_BYTE = 2**31 - 2


def cores() -> int:
    """How many processors this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def try_lock(file: BinaryIO) -> bool:
    """Lock a file until it is closed or this process dies. False if someone else has the lock."""
    if sys.platform == "win32":
        import msvcrt

        position = file.tell()
        file.seek(_LOCKED_BYTE)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        finally:
            file.seek(position)
    else:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def deaf_to_ctrl_c() -> dict[str, Any]:
    """The arguments of `subprocess.Popen` that keep the terminal's Ctrl-C from the new process."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def start_timer(seconds: float, action: Callable[[], object]) -> threading.Timer:
    """Call `action` after so many seconds, unless the returned timer is cancelled first.

    A longer wait than the system can count, which is 49 days on Windows, never ends.
    """
    timer = threading.Timer(seconds, action)
    if seconds < threading.TIMEOUT_MAX:
        timer.start()
    return timer


def is_closed_pipe(error: Exception, output: TextIO) -> bool:
    """Whether an error says that the reader of our `output`, such as `head`, has gone."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        try:  # Windows gives this code for other failures too, so see if the output still works
            print(file=output, flush=True)
        except OSError:
            return True
    return isinstance(error, BrokenPipeError)


def linked_library(extension: ModuleType, name: str) -> ctypes.PyDLL:
    """The functions of the shared library `name` that an imported extension module is linked to.

    Linux and macOS find them through the module itself, but Windows needs the library's own file.
    A wheel keeps that in a folder `package.libs`, with a hash in its name. Raises OSError if the
    library cannot be found.
    """
    path = Path(extension.__file__ or "")
    if sys.platform == "win32":
        bundled = path.parent.with_name(f"{path.parent.name}.libs").glob(f"{name}*.dll")
        return ctypes.PyDLL(str(next(bundled, f"{name}.dll")))
    return ctypes.PyDLL(str(path))
