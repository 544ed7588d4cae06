"""Using the seconds that a private Ray takes to start, for calls that are meant for it."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Key = TypeVar("Key")
Result = TypeVar("Result")

# It ends when its standard input closes, which happens when we die.
_PROGRAM = """
import os, pickle, sys, threading
results = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:], work = pickle.load(sys.stdin.buffer)
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
function, calls = pickle.loads(work)
for arguments in calls:
    results.write(pickle.dumps(function(*arguments)))
    results.flush()
"""


@contextmanager
def head_start(
    function: Callable[..., Result], calls: Mapping[Key, tuple[Any, ...]]
) -> Iterator[dict[Key, Result]]:
    """Another process makes the `calls` in turn, for as long as the `with` block lasts.

    After the block, the dict holds the results that were ready. The other calls are left to the
    caller, and so is reporting whatever went wrong in them.
    """
    done: dict[Key, Result] = {}
    work = pickle.dumps((function, list(calls.values())))
    with tempfile.TemporaryFile() as results:
        with subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=results,
            stderr=subprocess.DEVNULL,
            env={"OMP_NUM_THREADS": "1", **os.environ},  # as in a Ray worker
        ) as process:
            try:
                assert process.stdin is not None
                pickle.dump((sys.path, work), process.stdin)
                process.stdin.flush()
                yield done
            finally:
                process.kill()
        results.seek(0)
        with suppress(EOFError, pickle.UnpicklingError):  # the last may be half written
            for key in calls:
                done[key] = pickle.load(results)
