"""Ctrl-C that cannot be lost.

Python raises `KeyboardInterrupt` wherever the program happens to be. In a solver's callback, a
destructor or a weak reference's callback, that exception is dropped. So while radopf works, its
own handler also records the key press, and every search looks at that record.
"""

import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# How often a solver is told again to stop.
_REPEAT_SECONDS = 0.05


class _Handler:
    """radopf's handler of SIGINT. It calls `instead`, if there is one, and otherwise raises."""

    def __init__(self) -> None:
        self.pressed = threading.Event()
        self.instead: Callable[[], object] | None = None

    def __call__(self, *_: object) -> None:
        self.pressed.set()
        if self.instead is None:
            raise KeyboardInterrupt
        self.instead()


def _installed() -> object:
    """The handler of SIGINT, or None in a thread that signals do not reach."""
    is_main = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGINT) if is_main else None


def key_press() -> threading.Event:
    """The event that Ctrl-C sets. Outside a `recorded` block, nothing ever sets it."""
    handler = _installed()
    return handler.pressed if isinstance(handler, _Handler) else threading.Event()


def raise_if_pressed() -> None:
    """Raise a Ctrl-C that was recorded, in case its first exception was dropped."""
    if key_press().is_set():
        raise KeyboardInterrupt


@contextmanager
def recorded() -> Iterator[None]:
    """Record Ctrl-C in this block or function, which then always ends in `KeyboardInterrupt`.

    A program's own handler is left in place.
    """
    if _installed() is not signal.default_int_handler:
        yield
        return
    handler, report = _Handler(), sys.unraisablehook

    def report_others(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            report(dropped)

    try:
        sys.unraisablehook = report_others
        signal.signal(signal.SIGINT, handler)
        yield
    except Exception:  # an import or a library may have turned the interrupt into its own error
        if not handler.pressed.is_set():
            raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report
    if handler.pressed.is_set():
        raise KeyboardInterrupt


@contextmanager
def deferred(on_interrupt: Callable[[], object] = lambda: None) -> Iterator[threading.Event]:
    """Ctrl-C sets the event and calls the function, and is raised once the block has ended."""
    with recorded():
        handler = _installed()
        if not isinstance(handler, _Handler):
            yield threading.Event()
            return
        outer = handler.instead
        try:
            handler.instead = outer or on_interrupt
            yield handler.pressed
        finally:
            handler.instead = outer
        raise_if_pressed()


@contextmanager
def watched(on_interrupt: Callable[[], object]) -> Iterator[None]:
    """Ctrl-C calls the function at once, from a thread. A handler would wait for a callback.

    The call is repeated until the block ends, since a solver is not ready for it at every stage.
    """
    if not isinstance(_installed(), _Handler):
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
