"""Putting back what Ray, RLlib and Matplotlib change for the whole process."""

import os
import random
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager


@contextmanager
def environment(variables: Mapping[str, str | None] | None = None) -> Iterator[None]:
    """Set `variables`, or unset them for `None`. Afterwards the whole environment is as before."""
    before = dict(os.environ)
    for name, value in (variables or {}).items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def handlers_restored() -> Iterator[None]:
    """Ray installs handlers for SIGTERM and for uncaught exceptions, and leaves them behind."""
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {each: signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM) if is_main}
    hook = sys.excepthook
    try:
        yield
    finally:
        sys.excepthook = hook
        for number, handler in handlers.items():
            if handler is not None:  # None: installed from C, and not ours to set
                signal.signal(number, handler)


@contextmanager
def generators_restored() -> Iterator[None]:
    """Python's and NumPy's global generators, which RLlib seeds and Ray draws its ports from."""
    import numpy as np

    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


@contextmanager
def initial_plot_settings() -> Iterator[None]:
    """Draw as a new process would, whatever style the caller or a notebook has chosen."""
    if (matplotlib := sys.modules.get("matplotlib")) is None:
        yield
        return
    initial = {
        key: matplotlib.rcParamsOrig[key] for key in matplotlib.rcParamsOrig if key != "backend"
    }
    with matplotlib.rc_context(initial):
        yield
