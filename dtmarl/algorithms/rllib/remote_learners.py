"""All learners but the first, which do a part of its work.

A job depends only on the weights that come with it. The first learner redoes a lost one's job, with
the same result, so the others hold nothing that a checkpoint would need.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ray.exceptions import RayError
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.learner.learner_group import LearnerGroup

from dtmarl.errors import UserError
from dtmarl.runtime import ray_internals
from dtmarl.runtime.progress import warn

Job = Callable[[Any], Any]
"""A picklable function of the `ActorCriticModule`."""

_LAST_START_S = 20.0  # how long `close` waits for learners that are being replaced


class RemoteLearners:
    """An RLlib learner group. If one of its learners is lost, a new group starts."""

    def __init__(self, config: Any) -> None:
        self._config = config.copy(copy_frozen=False).learners(num_learners=config.num_learners - 1)
        self._caller = ThreadPoolExecutor(1, "dtmarl-learners")
        self._group: Any = None
        self._start()

    def share(self, module: Any, jobs: Sequence[Job]) -> list[Any]:
        """All results. The first job is done here, while the remote learners do one each."""
        weights = module.flat_weights()
        theirs = self._caller.submit(self._call, weights, jobs[1:])
        try:
            first = jobs[0](module)
        finally:
            found = theirs.result()
        if dropped := [n for n in range(len(jobs) - 1) if n not in found]:
            own = module.flat_weights()  # a job may change buffers, and only the first one's count
            found |= {n: module.work(weights, jobs[n + 1]) for n in dropped}
            module.load_flat(own)
        for result in found.values():
            if isinstance(result, UserError):
                raise result
        return [first, *(found[n] for n in sorted(found))]

    def wait(self, timeout_s: float | None = None) -> None:
        """Until the group is ready, or has failed to start."""
        self._starter.join(timeout_s)

    def close(self) -> None:
        self._caller.shutdown()
        self.wait(_LAST_START_S)
        if self._group is not None:
            ray_internals.end_learners(self._group)
            self._group = None

    def _start(self) -> None:
        def build() -> None:
            try:
                with ray_internals.no_process_group():
                    spec = self._config.get_multi_rl_module_spec()
                    self._group = LearnerGroup(config=self._config, module_spec=spec)
            except (RayError, RuntimeError) as error:
                reason = str(error).strip().splitlines()[-1]
                warn(f"the further learners did not start, so the first does all: {reason}")

        self._starter = threading.Thread(target=build, daemon=True)
        self._starter.start()

    def _call(self, weights: Any, jobs: Sequence[Job]) -> dict[int, Any]:
        """The results that came back, by the number of their job."""
        if (group := self._group) is None or not jobs:
            return {}
        results = list(
            group.foreach_learner(
                _work, weights=weights, jobs=jobs, remote_actor_ids=list(range(len(jobs)))
            )
        )
        if sum(each.ok for each in results) < len(jobs):
            warn("a learner was lost; the first does its share until it is replaced")
            self._group = None
            ray_internals.end_learners(group)
            self._start()
        return {each.actor_id: each.get() for each in results if each.ok}


def _work(learner: Any, weights: Any, jobs: Sequence[Job]) -> Any:
    job = jobs[ray_internals.learner_number(learner)]
    return learner.module[DEFAULT_MODULE_ID].work(weights, job)
