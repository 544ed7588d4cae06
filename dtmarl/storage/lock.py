"""Being a folder's only writer: by the system's lock where there is one, and else by a lease."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Literal

from dtmarl.runtime.progress import note
from dtmarl.storage.lease import Patience, claims_in, lease
from dtmarl.storage.location import Location
from dtmarl.storage.outputs import guarded

LOCK_FILE = ".lock"
_POLL_S = 0.05

LockState = Literal["free", "held", "unsupported"]


@contextmanager
def exclusive(
    location: Location, wait_s: float = 0, say: Callable[[str], None] = note
) -> Iterator[Location]:
    """Lock a folder against other writers. Write only through the location that this yields."""
    patience = Patience(wait_s, say)
    if location.is_uri:
        with lease(location, patience) as held:
            yield held
        return
    location.path.mkdir(parents=True, exist_ok=True)
    start_s = time.monotonic()
    with (location.path / LOCK_FILE).open("ab") as file:
        while (state := _try_to_lock(file)) == "held":
            patience.wait_or_refuse(location, time.monotonic() - start_s)
            time.sleep(_POLL_S)
        # The last writer may have been on a host that mounts this folder without locks.
        if state == "free" and not claims_in(path.name for path in location.path.iterdir()):
            yield location
            return
        uri = Location.of(location.path.as_uri())
        with lease(uri, patience, has_uploads=False) as held, guarded(location.path, held.guard):
            yield replace(location, guard=held.guard)


def sole_writer(folder: Path) -> AbstractContextManager[Location]:
    return exclusive(Location.of(folder))


def lock_state(folder: Path) -> LockState:
    """How the system's lock on `folder` looks from this host."""
    with (folder / LOCK_FILE).open("ab") as file:
        return _try_to_lock(file)


def _try_to_lock(file: IO[bytes]) -> LockState:
    """A free lock is taken, until the file is closed or this process dies."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # the second on SMB mounts
        return "held"
    except (OSError, ImportError):  # ENOSYS on Lustre, ENOLCK on NFS, no such module on Windows
        return "unsupported"
    return "free"
