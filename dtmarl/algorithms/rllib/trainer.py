"""An RLlib algorithm as a `Trainer`."""

from collections.abc import Iterable
from typing import Any

import torch
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.core import DEFAULT_MODULE_ID

from dtmarl.algorithms.common.trainer import Trainer


class RllibTrainer(Algorithm, Trainer):
    module_id = DEFAULT_MODULE_ID

    @property
    def learner(self) -> Any:
        """The first learner, which lives in this process."""
        (result,) = self.learner_group.foreach_learner(lambda learner: learner)
        return result.get()

    @property
    def module(self) -> Any:
        return self.learner.module[self.module_id]

    @property
    def optimizers(self) -> Iterable[torch.optim.Optimizer]:
        return [each for _, each in self.learner.get_optimizers_for_module(self.module_id)]
