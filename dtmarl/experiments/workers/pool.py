"""The Ray workers of one command."""

import pickle
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from itertools import chain
from typing import Any, TypeVar

from dtmarl.config.ray_settings import RaySettings
from dtmarl.errors import UserError
from dtmarl.experiments.workers.piece import Piece, Reply, Surroundings, perform
from dtmarl.runtime.head_start import head_start
from dtmarl.runtime.process_state import generators_restored
from dtmarl.runtime.progress import note, progress
from dtmarl.runtime.resources import cluster_cpus, mention_busy_cpus, require_resources
from dtmarl.runtime.session import is_running
from dtmarl.runtime.signals import stop_request
from dtmarl.runtime.tasks import run_tasks

Key = TypeVar("Key")

NO_RAY = RaySettings(address=None, cpus=None)

_FIGURE = re.compile(r"(?<=\w )\d[\d.e+-]*")


class Workers:
    """Ray starts when it is first needed, and lasts as long as `stack`."""

    def __init__(self, settings: RaySettings, stack: ExitStack) -> None:
        self._settings, self._stack = settings, stack
        self._is_started = False
        self._shown: set[str] = set()

    @property
    def cpus(self) -> int:
        if cpus := self._cpus_to_start():
            return cpus
        self._start()
        return cluster_cpus()

    def run(
        self, title: str, pieces: Mapping[Key, Piece], surroundings: Surroundings, why_few: str
    ) -> dict[Key, Any]:
        """Each piece's result, in their order. `why_few` explains CPUs that get no piece."""
        if len(pieces) < (cpus := self.cpus):
            note(f"only {len(pieces)} of Ray's {cpus} CPUs can be used: {why_few}")
        shared = pickle.dumps(surroundings)
        # Large pieces go first, so that small ones are left to even out the end.
        order = sorted(pieces, key=lambda key: -pieces[key].episodes)
        calls = {key: (shared, pieces[key].function, *pieces[key].arguments) for key in order}
        early: dict[Key, Reply] = {}
        if self._cpus_to_start():
            with head_start(perform, dict(reversed(calls.items()))) as early:
                self._start()
        left = {key: call for key, call in calls.items() if key not in early}
        results, done = {}, 0
        with (
            generators_restored(),
            progress(title, sum(each.episodes for each in pieces.values())) as report,
            closing(run_tasks(perform, _stored_once(left))) as replies,
        ):
            for key, reply in chain(early.items(), replies):
                results[key] = self._open(reply)
                done += pieces[key].episodes
                report(done, "")
        return {key: results[key] for key in pieces}

    def _cpus_to_start(self) -> int | None:
        """Those of a private Ray that is yet to start."""
        return None if self._settings.address is not None or is_running() else self._settings.cpus

    def _start(self) -> None:
        if self._is_started:
            return
        with generators_restored():  # a user's policy may draw from them later
            self._stack.enter_context(self._settings.session())
        self._stack.enter_context(stop_request())
        self._is_started = True
        require_resources("playing episodes", cpus=1)
        mention_busy_cpus("the episodes", cpus=1)

    def _open(self, reply: Reply) -> Any:
        for line in reply.printed.splitlines():
            # Each piece's copy of a policy warns once, perhaps with figures of its own.
            if not line.startswith("warning: ") or self._is_new(_FIGURE.sub("", line)):
                note(line)
        for text in filter(self._is_new, reply.warnings):
            note(text.rstrip())
        if reply.error is not None:
            raise UserError(reply.error.rstrip())
        return reply.result

    def _is_new(self, warning: str) -> bool:
        is_new = warning not in self._shown
        self._shown.add(warning)
        return is_new


@contextmanager
def workers_for(settings: RaySettings) -> Iterator[Workers | None]:
    """`None` unless the settings ask for Ray, even if one is running."""
    settings.warn_if_unused()
    with ExitStack() as stack:
        yield None if settings == NO_RAY else Workers(settings, stack)


def _stored_once(calls: Mapping[Key, tuple[Any, ...]]) -> dict[Key, tuple[Any, ...]]:
    """Packed arguments go to Ray's object store, from which each node fetches them once."""
    import ray

    packed = {each for call in calls.values() for each in call if isinstance(each, bytes)}
    stored = {each: ray.put(each) for each in packed}
    return {
        key: tuple(stored[each] if isinstance(each, bytes) else each for each in call)
        for key, call in calls.items()
    }
