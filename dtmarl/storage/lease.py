"""A lease in place of a lock, which object stores and some network file systems lack.

A writer puts a claim under a name of its own and then lists the claims. It goes ahead only if it
is alone, which two cannot both find. It looks for its claim again before every write, and keeps
changing a heartbeat file. If that stands still, a successor deletes the claim. No two machines'
clocks are ever compared.
"""

import random
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from dtmarl.errors import UserError
from dtmarl.runtime.progress import note
from dtmarl.storage.location import Location

LEASE_FILE = ".lease"  # the heartbeat; the other files' names start with it too
_CLAIM = f"{LEASE_FILE}-"
_PROBE = f"{LEASE_FILE}.probe"

_RENEW_EVERY_S = 2.0
_EXPIRES_AFTER_S = 15.0
_LAST_WRITE_S = 8.0  # for a request that is under way; pyarrow itself repeats one for 6 s


@dataclass
class Patience:
    """How long to wait for a live writer to end. The wait is announced once, through `say`."""

    wait_s: float
    say: Callable[[str], None]
    _has_said: bool = False

    def wait_or_refuse(self, location: Location, waited_s: float) -> None:
        if waited_s >= self.wait_s:
            raise taken(location)
        if not self._has_said:
            self.say(f"waiting up to {self.wait_s:g} s for an earlier process to leave {location}")
            self._has_said = True


@contextmanager
def lease(location: Location, patience: Patience, has_uploads: bool = True) -> Iterator[Location]:
    """Yields `location`, which refuses to write once the lease is lost.

    With `has_uploads`, a successor also waits for an upload that the last holder may have begun.
    """
    claim = f"{_CLAIM}{uuid.uuid4().hex}"

    def guard() -> None:
        if location.store.kind((location / claim).inside) is None:
            raise taken(location)

    held, is_released = replace(location, guard=guard), threading.Event()

    def renew() -> None:
        while not is_released.wait(_RENEW_EVERY_S):
            with suppress(OSError, UserError):  # the holder's next write reports it
                held.impatient.write(LEASE_FILE, uuid.uuid4().hex)

    renewer = threading.Thread(target=renew, daemon=True)
    abandoned = _claim(location, claim, patience)
    releasing = held.impatient  # an error or Ctrl-C should not wait for the store
    try:
        renewer.start()
        for name in abandoned:
            location.remove(name)
        if abandoned and has_uploads:
            time.sleep(_LAST_WRITE_S)
        yield held
        releasing = held
    finally:
        is_released.set()
        renewer.join()
        with suppress(OSError, UserError):  # it then expires
            releasing.remove(LEASE_FILE)
            releasing.remove(claim)


def _claim(location: Location, claim: str, patience: Patience) -> set[str]:
    """Become the only live claimant. Returns the claims of the dead."""
    while True:
        abandoned = _await_silence(location, patience)
        location.write(claim, "")
        if _claims(location) - abandoned == {claim}:
            return abandoned
        location.remove(claim)
        time.sleep(random.SystemRandom().uniform(0, _RENEW_EVERY_S))


def _await_silence(location: Location, patience: Patience) -> set[str]:
    """Polls are counted rather than seconds, and each one writes. So the time in which the store
    would not have taken a heartbeat is never held against the holder."""
    claims, beat = _claims(location), location.read(LEASE_FILE)
    if not claims and beat is None:
        return claims
    note(f"checking for about {_EXPIRES_AFTER_S:g} s whether {location} is still in use")
    poll_s, waited_s, silent_s = _RENEW_EVERY_S / 4, 0.0, 0.0
    try:
        while (claims or beat is not None) and silent_s < _EXPIRES_AFTER_S:
            time.sleep(poll_s)
            location.write(_PROBE, "")
            before, claims, beat = (claims, beat), _claims(location), location.read(LEASE_FILE)
            waited_s += poll_s
            silent_s = silent_s + poll_s if (claims, beat) == before else 0.0
            if beat not in (None, before[1]):
                patience.wait_or_refuse(location, waited_s)
    finally:
        with suppress(OSError):
            location.impatient.remove(_PROBE)
    return claims


def _claims(location: Location) -> set[str]:
    return claims_in(location.files(recursive=False))


def claims_in(names: Iterable[str]) -> set[str]:
    return {name for name in names if name.startswith(_CLAIM)}


def taken(location: Location) -> UserError:
    return UserError(f"another process is writing to {location}")
