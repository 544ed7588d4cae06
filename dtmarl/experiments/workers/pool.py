"""The Ray workers of one command."""

import pickle
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from dtmarl.config.ray_settings import RaySettings
from dtmarl.errors import UserError
from dtmarl.experiments.workers.piece import Reply, Surroundings, perform
from dtmarl.runtime.process_state import generators_restored
from dtmarl.runtime.progress import note
from dtmarl.runtime.resources import cluster_cpus, mention_busy_cpus, require_resources
from dtmarl.runtime.signals import stop_request
from dtmarl.runtime.tasks import Job, map_jobs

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
        self._start()
        return cluster_cpus()

    def run(
        self, title: str, pieces: Mapping[Key, Job], surroundings: Surroundings, why_few: str
    ) -> dict[Key, Any]:
        """Each piece's result, in their order. `why_few` explains CPUs that get no piece."""
        if len(pieces) < (cpus := self.cpus):
            note(f"only {len(pieces)} of Ray's {cpus} CPUs can be used: {why_few}")
        shared = pickle.dumps(surroundings)
        jobs = {
            key: Job(perform, (shared, each.function, *each.arguments), each.size)
            for key, each in pieces.items()
        }
        return map_jobs(title, jobs, generators_restored(), receive=self._open)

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
