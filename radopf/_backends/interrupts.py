"""Ctrl-C while a compiled solver runs. Raised inside one of its callbacks, it would be lost."""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
    """Ctrl-C calls the function at once, from a thread. A handler would wait for a callback."""
    if not _is_ours():
        yield
        return
    reader, writer = socket.socketpair()

    def watch() -> None:
        while signals := reader.recv(64):
            if signal.SIGINT in signals:
                on_interrupt()

    writer.setblocking(False)
    before, watcher = signal.set_wakeup_fd(writer.fileno()), threading.Thread(target=watch)
    try:
        watcher.start()
        yield
    finally:
        signal.set_wakeup_fd(before)
        writer.close()
        watcher.join()
        reader.close()
