"""Ctrl-C while a compiled solver runs. Raised inside one of its callbacks, it would be lost."""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REPEAT_SECONDS = 0.05


def _is_ours() -> bool:
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    return usual and threading.current_thread() is threading.main_thread()


@contextmanager
def deferred(on_interrupt: Callable[[], object] = int) -> Iterator[threading.Event]:
    """Ctrl-C sets the event and calls the function, and is raised once the block has ended."""
    pressed = threading.Event()
    if not _is_ours():
        yield pressed
        return

    def handle(*_: object) -> None:
        pressed.set()
        on_interrupt()

    signal.signal(signal.SIGINT, handle)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


@contextmanager
def watched(on_interrupt: Callable[[], object]) -> Iterator[None]:
    """Ctrl-C calls the function at once, from a thread. A handler would wait for a callback.

    The call is repeated until the block ends, since a solver is not ready for it at every stage.
    """
    if not _is_ours():
        yield
        return
    (reader, writer), ended = socket.socketpair(), threading.Event()

    def watch() -> None:
        while (signals := reader.recv(64)) and signal.SIGINT not in signals:
            pass
        while signals and not ended.is_set():
            on_interrupt()
            ended.wait(_REPEAT_SECONDS)

    writer.setblocking(False)
    before, watcher = signal.set_wakeup_fd(writer.fileno()), threading.Thread(target=watch)
    try:
        watcher.start()
        yield
    finally:
        signal.set_wakeup_fd(before)
        ended.set()
        writer.close()
        watcher.join()
        reader.close()
