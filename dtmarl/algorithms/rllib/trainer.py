"""What a run needs of an RLlib algorithm, beyond RLlib's own interface."""

from typing import Any

import torch
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.core import DEFAULT_MODULE_ID

from dtmarl.policies.learned.file import Network
from dtmarl.storage.tensor_file import Arrays, prefixed, under

ENV_STEPS = "env_steps"


class Trainer(Algorithm):
    """An algorithm that counts actor updates, and whose whole state is a set of named arrays.

    RLlib's own checkpoints are pickles tied to one Ray version, and leave out the replay buffer.
    """

    module_id = DEFAULT_MODULE_ID
    has_one_world = False  # as in `EnvPool`
    updates = 0  # of the actor: a run's "iterations"
    sampled: dict[str, float] = {}  # for metrics.csv; replaced, never changed  # noqa: RUF012

    def count_steps(self, steps: int) -> None:
        """A run that an earlier release began has no count to add to."""
        if ENV_STEPS in self.sampled:
            self.sampled = self.sampled | {ENV_STEPS: self.sampled[ENV_STEPS] + steps}

    def advance(self, until: int) -> dict[str, float]:
        """Train for a moment, if possible not past `until` updates. Returns the latest losses."""
        raise NotImplementedError

    def network(self) -> Network:
        """A copy of the actor as it is now, on the CPU."""
        raise NotImplementedError

    @property
    def learner(self) -> Any:
        """The one learner, which lives in this process."""
        (result,) = self.learner_group.foreach_learner(lambda learner: learner)
        return result.get()

    @property
    def module(self) -> Any:
        return self.learner.module[self.module_id]

    def to_arrays(self) -> Arrays:
        arrays = prefixed("weights", as_arrays(self.module.state_dict()))
        for name, weight, state in self._optimizer_states():
            arrays |= prefixed(f"optimizer/{name}", as_arrays(state.get(weight, {})))
        return arrays

    def restore_arrays(self, updates: int, arrays: Arrays) -> None:
        self.updates = updates
        weights = under("weights", arrays)
        self.module.load_state_dict({name: torch.tensor(each) for name, each in weights.items()})
        for name, weight, state in self._optimizer_states():
            state.pop(weight, None)
            for key, each in under(f"optimizer/{name}", arrays).items():
                state[weight][key] = torch.tensor(each, device=weight.device)

    def _optimizer_states(self) -> list[tuple[str, torch.Tensor, Any]]:
        """Each trained weight by name, with its optimiser's table of moments."""
        names = {weight: name for name, weight in self.module.named_parameters()}
        return [
            (names[weight], weight, optimizer.state)
            for _, optimizer in self.learner.get_optimizers_for_module(self.module_id)
            for group in optimizer.param_groups
            for weight in group["params"]
        ]


def as_arrays(tensors: dict[str, torch.Tensor]) -> Arrays:
    return {name: each.detach().cpu().numpy().copy() for name, each in tensors.items()}
