"""Turning Ctrl-C and SIGTERM into a request to save and stop."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from dtmarl.progress import note

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def stop_requests() -> Iterator[list[int]]:
    """A list that gains each signal's number. A second Ctrl-C interrupts at once.

    Enter this inside the Ray session, because starting Ray replaces the SIGTERM handler.
    """
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        if received and number == signal.SIGINT:
            raise KeyboardInterrupt
        received.append(number)
        note("saving and stopping")

    previous = [signal.signal(number, handle) for number in _SIGNALS]
    try:
        yield received
    finally:
        for number, handler in zip(_SIGNALS, previous, strict=True):
            signal.signal(number, handler)
