"""What a run needs of whatever trains it."""

from typing import Any

import torch

from dtmarl.algorithms.common.method import Method
from dtmarl.policies.learned.file import Network
from dtmarl.storage.tensor_file import Arrays, prefixed, under

ENV_STEPS = "env_steps"


class Trainer:
    """It counts iterations, and its whole state is a set of named arrays.

    RLlib's own checkpoints are pickles tied to one Ray version, and leave out the replay buffer.
    """

    module: Any  # the torch module that holds all networks
    optimizers: Any  # an iterable of all its optimisers
    method: Method | None = None  # RLlib's stock PPO has none
    updates = 0  # a run's "iterations"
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

    def start_from(self, actor: Any) -> None:
        """Take the first weights from a saved actor."""
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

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
            for optimizer in self.optimizers
            for group in optimizer.param_groups
            for weight in group["params"]
        ]


def as_arrays(tensors: dict[str, torch.Tensor]) -> Arrays:
    return {name: each.detach().cpu().numpy().copy() for name, each in tensors.items()}
