"""Signals that stop a run: treated alike, and kept away from code that must not be cut short."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], object]

# A batch queue or ``timeout`` sends the first, and a closed terminal the second.
ENDINGS = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name))
_MAY_RAISE = (signal.SIGINT, *ENDINGS, *([signal.SIGALRM] if hasattr(signal, "SIGALRM") else []))


@contextmanager
def handled(handlers: Mapping[int, Handler]) -> Iterator[None]:
    """Handle some signals for a while. Only the main thread gets any, so elsewhere this does nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number, handler in handlers.items() if is_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def diverted_interrupts(receive: Callable[[BaseException], None]) -> Iterator[None]:
    """What a signal's handler would raise, as that of Ctrl-C does, goes to ``receive`` instead."""

    def diverting(handler: Handler) -> Handler:
        def handle(number: int, frame: FrameType | None) -> None:
            try:
                handler(number, frame)
            except BaseException as error:
                receive(error)

        return handle

    with handled({n: diverting(handler) for n in _MAY_RAISE if callable(handler := signal.getsignal(n))}):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C and its like take effect when the block is done."""
    waiting: list[BaseException] = []
    with diverted_interrupts(waiting.append):
        yield
    if waiting:
        raise waiting[0]
