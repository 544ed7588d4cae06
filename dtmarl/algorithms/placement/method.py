"""What MADDPG and MAPPO share on the structured actor, and the choice of the cost model."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from torch import Tensor

from dtmarl.algorithms.common.method import Backward, Losses, Optimizers, Task
from dtmarl.algorithms.placement import optimisation
from dtmarl.algorithms.placement.analytic_cost import AnalyticCost
from dtmarl.algorithms.placement.calibration import (
    Calibration,
    calibrate_objective,
    calibrate_wrapper,
)
from dtmarl.algorithms.placement.experience import Experience
from dtmarl.algorithms.placement.learned_cost import LearnedCost
from dtmarl.algorithms.placement.sampling import SamplingMethod
from dtmarl.algorithms.placement.settings import StructuredSettings
from dtmarl.algorithms.placement.update import Update
from dtmarl.env.actions import to_action
from dtmarl.env.episodes import Act
from dtmarl.env.guarded import EnvPool, GuardedEnv
from dtmarl.env.observations import observation_size, snapshot_in
from dtmarl.errors import UserError
from dtmarl.models.placement.actors.general import GeneralActor, GeneralActorSettings
from dtmarl.models.placement.actors.local.actor import LocalActor, LocalActorSettings
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.features import Features, GeneralFeatures
from dtmarl.policies.learned.policy import LearnedPolicy
from dtmarl.policies.players import placement_player
from dtmarl.storage.tensor_file import Arrays

_CANDIDATES = 3  # the default n of best-of-n selection


class StructuredMethod(SamplingMethod):
    """A subclass adds the critic, says how to explore, and gives the losses."""

    has_analytic_critic = True  # whether it learns a Q on the built-in cost's formula

    def __init__(self, task: Task, settings: StructuredSettings, envs: EnvPool) -> None:
        super().__init__(task, settings)
        assert task.scenario is not None
        self.scenario = task.scenario
        is_built_in = not (task.is_wrapped or self.scenario.terms)
        # The general actor takes a copy of Q, so without an analytic Q it needs a learned one.
        lacks_q = settings.actor.general and not self.has_analytic_critic
        self.is_general = not is_built_in or lacks_q  # RLlib's checkpoints hold it by this name
        self.plays_anywhere = not task.is_wrapped
        if task.is_wrapped:
            self.calibration = calibrate_wrapper(self.scenario, envs.copies(1)[0], self.notes)
        elif self.scenario.terms:
            self.calibration = calibrate_objective(self.scenario, task.dynamics)
        else:
            self.calibration = Calibration(has_memory=self.scenario.actions_carry_over)
        self.uses_discount = self.calibration.has_memory
        # Without memory all actions lead to the same future. The cost-to-go is then the same
        # for all of them, whatever the discount, and is left out.
        self.discount = self.scenario.discount if self.calibration.has_memory else 0.0
        if "scenario.mobility" in self.scenario.code and self._slots(self.scenario) == 1:
            self.notes.append(
                "no action affects a later slot here, so training plays only first slots, and "
                "never sees the step() of scenario.mobility. If later slots look different, raise "
                "algo.episode_slots and evaluation.slots"
            )
        is_unfit = not is_built_in or self.calibration.has_memory
        if (settings.actor.candidates or 1) > 1 and is_unfit and not settings.actor.general:
            raise UserError(
                "algo.actor.candidates picks by one slot's latency and operating cost, which is "
                "not what counts here; leave it out, or add algo.actor.general=true"
            )
        if not is_built_in and not settings.actor.general:
            self.notes.append(
                "with algo.actor.general=false, as in a warm start from a policy for the built-in "
                "cost, the actor lacks inputs that other objectives may need"
            )

    @property
    def cost_model(self) -> AnalyticCost | LearnedCost:
        """How the critic models one slot's cost, and the losses that follow from that."""
        return LearnedCost() if self.is_general else AnalyticCost()

    def remaining(self, iteration: int) -> float:
        """The share of the run that remains, from 1 to 0."""
        return max(0.0, 1 - max(iteration, 0) / self.task.iterations)

    def entropy(self, iteration: int) -> float:
        """The entropy bonus, which falls to 0. For an unknown objective it falls faster: a large
        bonus escapes local optima, but exact counts need many nearly deterministic updates."""
        power = 3 if self.cost_model.is_learned or self.settings.actor.general else 1
        return self.settings.entropy * self.remaining(iteration) ** power

    def new_actor(self) -> Actor:
        settings, is_learned = self.settings, self.cost_model.is_learned
        keys: dict[str, Any] = dict(settings.actor, labelled=self.calibration.labelled)
        if settings.is_local:
            return LocalActor(LocalActorSettings(**keys))
        if settings.actor.general:
            keys |= {"critic_width": settings.critic_width, "knows_cost": not is_learned}
            return GeneralActor(GeneralActorSettings(**keys), self.discount)
        usual = 1 if is_learned or self.calibration.has_memory else _CANDIDATES
        plain = Actor(settings.actor.replace(candidates=settings.actor.candidates or usual))
        plain.features = GeneralFeatures if is_learned else Features  # for the critic
        return plain

    def start_from(self, module: Any, actor: Any) -> None:
        """A general actor also holds a critic. Weights that do not fit this task are left out."""
        for name, network in module.named_children():
            if (source := getattr(actor, "critic", None) if "critic" in name else actor) is None:
                continue
            ours, theirs = network.state_dict(), source.state_dict()
            fitting = {
                key: each
                for key, each in theirs.items()
                if key in ours and key != "discount" and ours[key].shape == each.shape
            }
            network.load_state_dict(fitting, strict=False)

    def optimizers(self, module: Any) -> Optimizers:
        return optimisation.new_optimizers(module, self.settings.matrix_decay)

    def update(
        self, module: Any, optimizers: Optimizers, backward: Backward, iteration: int
    ) -> dict[str, float]:
        optimisation.set_rates(optimizers, self.settings, iteration, self.remaining(iteration))
        losses = backward(("actor", "critic") if iteration >= 0 else ("critic",))
        optimisation.step(module, optimizers, iteration)
        return losses

    def losses(
        self,
        module: Any,
        arrays: Arrays,
        networks: Sequence[str],
        iteration: int,
        rng: np.random.Generator,
    ) -> Losses:
        batch, entropy = Experience.from_arrays(arrays), self.entropy(iteration)
        update = Update(module, self.settings, self.scenario, self.discount, entropy, rng, batch)
        return self.losses_of(update, trains_actor="actor" in networks)

    @abstractmethod
    def losses_of(self, update: Update, trains_actor: bool) -> Losses: ...

    def player(self, actor: Actor, env: GuardedEnv) -> Act:
        return placement_player(LearnedPolicy(actor, (env.ours or self).scenario), env)

    def spaces_of(self, agent: str | None) -> tuple[Any, Any]:
        seen, acted = observation_size(self.scenario), 1 + 2 * self.scenario.devices
        return Box(-np.inf, np.inf, (seen,)), Box(-1.0, 1.0, (acted,))

    def infer(self, actor: Actor, batch: Any, agent: str | None) -> dict[str, Tensor]:
        """An observation holds the shared state, and says which station it belongs to."""
        if torch.jit.is_tracing():
            raise UserError("the structured actor cannot be traced here; use `dtmarl export`")
        seen, scenario = torch.as_tensor(batch["obs"]).cpu().numpy(), self.scenario
        if seen.shape[1:] != (observation_size(scenario),):
            raise UserError(f"obs has shape {seen.shape}, not (N, {observation_size(scenario)})")
        policy = LearnedPolicy(actor, scenario)
        vectors = to_action(policy.decide(snapshot_in(seen, scenario))).to_vectors()
        station = seen[:, : scenario.stations].argmax(1)
        return {"actions": torch.from_numpy(vectors[np.arange(len(seen)), station]).float()}
