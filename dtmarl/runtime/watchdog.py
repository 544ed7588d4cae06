"""Running code that may hang in a thread of its own, so that the caller can give up on it."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

Result = TypeVar("Result")

_POLL_S = 0.2


class HangError(Exception):
    """Its argument is the name of the call that did not return."""


class Watchdog:
    """All work runs in one thread, since objects such as database handles are tied to theirs.

    The work brackets each risky call with `enter` and `leave`. Only those calls are timed.
    """

    def __init__(self, timeout_s: float | None) -> None:
        self._timeout_s = timeout_s
        self._inside: tuple[str] | None = None
        self._jobs: queue.SimpleQueue[Any] | None = None
        self._thread: threading.Thread | None = None

    def enter(self, call: str) -> None:
        if self._timeout_s is not None and threading.current_thread() is not self._thread:
            raise HangError(call)  # an abandoned thread has come back to life: end its work
        self._inside = (call,)  # a new object, by which `run` tells this call from the last

    def leave(self) -> None:
        self._inside = None

    def run(self, work: Callable[[], Result]) -> Result:
        if self._timeout_s is None:
            return work()
        if self._jobs is None:
            self._jobs = queue.SimpleQueue()
            # A daemon, because Python would wait at exit for an executor's hung thread.
            self._thread = threading.Thread(target=_serve, args=[self._jobs], daemon=True)
            self._thread.start()
        result: Future[Result] = Future()
        self._jobs.put((work, result))
        try:
            # Polls are counted rather than seconds, so that a suspended job is not taken for hung.
            seen, polls = None, 0
            while not wait([result], _POLL_S).done:
                inside = self._inside
                seen, polls = inside, polls + 1 if inside is seen else 0
                if inside and polls * _POLL_S >= self._timeout_s:
                    raise HangError(inside[0])
        except BaseException:
            self._abandon()
            raise
        return result.result()

    def close(self) -> None:
        """Wait for the thread to end: if it still frees tensors when Python exits, torch aborts."""
        thread = self._thread
        self._abandon()
        if thread and thread is not threading.current_thread():
            thread.join(self._timeout_s)

    def _abandon(self) -> None:
        if self._jobs is not None:
            self._jobs.put(None)
        self._jobs = self._thread = self._inside = None


def _serve(jobs: queue.SimpleQueue[Any]) -> None:
    while job := jobs.get():
        work, result = job
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)
