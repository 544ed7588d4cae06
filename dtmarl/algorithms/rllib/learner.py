"""RLlib's module and learner, for any method."""

import copy
from typing import Any

import torch
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from ray.rllib.core import COMPONENT_OPTIMIZER, DEFAULT_MODULE_ID, Columns
from ray.rllib.core.distribution.torch.torch_distribution import (
    TorchCategorical,
    TorchDiagGaussian,
    TorchMultiCategorical,
)
from ray.rllib.core.learner.torch.torch_learner import TorchLearner
from ray.rllib.core.rl_module.torch import TorchRLModule
from ray.rllib.utils import force_list

from dtmarl.algorithms.common.gradients import Gradients
from dtmarl.algorithms.common.loop import MethodModule
from dtmarl.algorithms.rllib.remote_learners import Job, RemoteLearners
from dtmarl.errors import UserError
from dtmarl.models.torch_state import evaluating, one_thread


class ActorCriticModule(MethodModule, TorchRLModule):
    model_config: Any
    actor: Any
    agent: str | None = None  # whose observations `forward_inference` takes

    def setup(self) -> None:
        self.build(self.model_config["method"])
        self._take_spaces()

    @torch.no_grad()
    def flat_weights(self) -> list[Any]:
        """The whole state as a few arrays: hundreds of small ones would be slow to send."""
        return [
            torch.cat([each.reshape(-1) for each in alike]).cpu().numpy() for alike in self._by_type
        ]

    @torch.no_grad()
    def load_flat(self, weights: list[Any]) -> None:
        for alike, flat in zip(self._by_type, weights, strict=True):
            pieces = torch.tensor(flat).split([each.numel() for each in alike])
            torch._foreach_copy_(alike, list(map(torch.Tensor.view_as, pieces, alike)))

    def work(self, weights: list[Any], job: Job) -> Any:
        """Do `job` with another module's `flat_weights`."""
        self.load_flat(weights)
        try:
            with one_thread():
                return job(self)
        except UserError as error:  # raised, it would be taken for the loss of this process
            return error

    @property
    def _by_type(self) -> list[list[torch.Tensor]]:
        state = list(self.state_dict().values())
        kinds = dict.fromkeys(each.dtype for each in state)
        return [[each for each in state if each.dtype == kind] for kind in kinds]

    def for_agent(self, agent: str) -> "ActorCriticModule":
        """A view with the same weights."""
        view = copy.copy(self)
        view.agent = agent
        view._take_spaces()
        return view

    def _take_spaces(self) -> None:
        if spaces := self.method.spaces_of(self.agent):
            self.observation_space, self.action_space = spaces

    def get_inference_action_dist_cls(self) -> Any:
        if self.method.spaces_of(self.agent) is None:
            raise UserError("the agents act differently; ask get_module(AGENT) for a distribution")
        if isinstance(space := self.action_space, MultiDiscrete):
            return TorchMultiCategorical.get_partial_dist_cls(
                input_lens=space.nvec.ravel().tolist()
            )
        if not isinstance(space, Discrete | Box) or (
            isinstance(space, Box) and space.low.dtype.kind != "f"
        ):
            raise UserError(
                f'{space} has no distribution here; take "actions" from forward_inference, or '
                "draw with dtmarl.load_agents"
            )
        return TorchCategorical if isinstance(space, Discrete) else TorchDiagGaussian

    def get_initial_state(self) -> Any:
        width = getattr(self.actor.settings, "memory", 0)
        return torch.zeros(width) if width else {}

    def is_stateful(self) -> bool:
        return bool(getattr(self.actor.settings, "memory", 0))

    @torch.no_grad()
    def _forward_inference(self, batch: Any, **kwargs: Any) -> dict[str, Any]:
        """Takes {"obs": ...} of one agent, or a dict of such batches by agent."""
        with evaluating(self.actor):
            if Columns.OBS in batch:
                return self.method.infer(self.actor, batch, self.agent)
            agents = {name: self.method.agent_of(str(name)) for name in batch}
            if odd := [name for name, agent in agents.items() if agent is None]:
                raise UserError(f'the batch has {odd[0]!r}, which is neither "obs" nor an agent')
            return {
                name: self.method.infer(self.actor, batch[name], agent)
                for name, agent in agents.items()
            }

    def _forward(self, batch: Any, **kwargs: Any) -> dict[str, Any]:
        raise NotImplementedError("use forward_inference; the env runners add their own noise")


class CentralisedLearner(TorchLearner):
    def configure_optimizers_for_module(self, module_id: str, config: Any) -> None:
        module = self.module[module_id]
        self._optimizers = module.method.optimizers(module.networks)
        for name, optimizer in self._optimizers.items():
            weights = optimizer.param_groups[0]["params"]
            self.register_optimizer(
                module_id=module_id, optimizer_name=name, optimizer=optimizer, params=weights
            )

    def update(
        self,
        *,
        training_data: Any,
        timesteps: dict[str, int],
        remote: RemoteLearners | None = None,
        learners: int = 1,
        **_: Any,
    ) -> dict[str, float]:
        """One update. RLlib's own loop would take longer than a small network's whole step."""
        module, batch = self.module[DEFAULT_MODULE_ID], training_data.batch[DEFAULT_MODULE_ID]
        iteration = timesteps["iteration"]
        backward = Gradients(module, dict(batch), iteration, learners, remote)
        return module.method.update(module.networks, self._optimizers, backward, iteration)

    def _make_modules_ddp_if_necessary(self) -> None:
        """`Gradients` does the summing, in an order that a lost learner cannot change."""

    def compute_loss_for_module(self, **_: Any) -> Any:
        raise NotImplementedError("the losses are the method's: see `update`")

    def get_state(
        self, components: Any = None, *, not_components: Any = None, **kwargs: Any
    ) -> Any:
        """The algorithm saves the optimisers. RLlib would restore their options as tensors."""
        left_out = [*force_list(not_components), COMPONENT_OPTIMIZER]
        return super().get_state(components, not_components=left_out, **kwargs)
