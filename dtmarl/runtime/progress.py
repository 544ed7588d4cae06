"""Progress and notes on standard error, so that standard output holds only results."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)

from dtmarl.redaction import redacted
from dtmarl.runtime.streams import LossyStream, lossy_output

Report = Callable[[int, str], None]
"""Takes the amount done so far and a short status."""

_LOG_EVERY_S = 10.0
_is_muted = ContextVar("is_muted", default=False)


def note(message: str) -> None:
    if sys.stderr is not None and not _is_muted.get():
        print(redacted(message), file=LossyStream(sys.stderr), flush=True)


def warn(message: str) -> None:
    note(f"warning: {message}")


@contextmanager
def muted() -> Iterator[None]:
    """For repeating something whose notes and warnings have been shown."""
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


@contextmanager
def progress(title: str, total: int, done: int = 0) -> Iterator[Report]:
    """A bar with the time left; in a log file, a line every few seconds instead.

    The work goes on if nobody reads its output any more.
    """
    with lossy_output(), _display(title, total, done) as report:
        yield report


@contextmanager
def _display(title: str, total: int, done: int) -> Iterator[Report]:
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _log_lines(title, total, done)
        return
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(title, total=total, completed=done, status="")
        yield lambda completed, status: bar.update(task, completed=completed, status=status)


def _log_lines(title: str, total: int, first: int) -> Report:
    started = last_line = time.monotonic()

    def report(completed: int, status: str) -> None:
        nonlocal last_line
        now = time.monotonic()
        is_end_of_log = completed >= total and last_line > started
        if completed > first and (now - last_line >= _LOG_EVERY_S or is_end_of_log):
            last_line = now
            left = timedelta(
                seconds=round((now - started) * (total - completed) / (completed - first))
            )
            note("  ".join(filter(None, [f"{title} {completed}/{total}", status, f"{left} left"])))

    return report
