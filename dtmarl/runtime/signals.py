"""Turning Ctrl-C, SIGTERM and SIGHUP into a request to save and stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from dtmarl.errors import Interrupted
from dtmarl.runtime.progress import note


class StopRequest:
    """Until `defer` there is nothing to save, and a signal ends the program at once."""

    def __init__(self) -> None:
        self.exit_code = 0  # what a shell expects after the signal; 0 until one comes
        self._is_deferred = False

    def defer(self) -> None:
        self._is_deferred = True

    def is_made(self) -> bool:
        return self.exit_code != 0

    def handle(self, number: int, frame: object) -> None:
        is_repeated, self.exit_code = self.is_made(), 128 + number
        if (is_repeated and number == signal.SIGINT) or not self._is_deferred:
            raise KeyboardInterrupt  # inside a call to Ray, SystemExit would skip all cleaning up
        if not is_repeated:
            # The signal may have interrupted a write to stderr, which cannot be entered twice.
            threading.Thread(target=note, args=["saving and stopping"]).start()


def _signals() -> list[signal.Signals]:
    """`nohup` ignores SIGHUP so that the work goes on, and Windows has none."""
    hangup = getattr(signal, "SIGHUP", None)
    if hangup is None or signal.getsignal(hangup) in (signal.SIG_IGN, None):
        return [signal.SIGINT, signal.SIGTERM]
    return [signal.SIGINT, signal.SIGTERM, hangup]


@contextmanager
def stop_request() -> Iterator[StopRequest]:
    """A second Ctrl-C interrupts at once.

    Enter this inside the Ray session, because starting Ray replaces the SIGTERM handler.
    """
    request = StopRequest()
    is_main = threading.current_thread() is threading.main_thread()
    previous = {each: signal.signal(each, request.handle) for each in _signals() if is_main}
    try:
        yield request
    except Interrupted:
        raise
    except KeyboardInterrupt:
        raise Interrupted(request.exit_code or 128 + signal.SIGINT) from None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
