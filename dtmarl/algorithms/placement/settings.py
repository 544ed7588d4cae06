"""The `algo` keys of the structured learners. `conf/algo/` gives their values and meanings."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from dtmarl.algorithms.common.settings import CentralisedSettings, Rate
from dtmarl.config.settings import Count, NonNegative, Positive, Probability, Whole
from dtmarl.models.placement.actors.local.actor import LocalLayout
from dtmarl.models.placement.actors.network import ActorSettings


class StructuredSettings(CentralisedSettings):
    actor: Annotated[
        Annotated[ActorSettings, Tag("shared")] | Annotated[LocalLayout, Tag("local")],
        Discriminator(lambda actor: "local" if "reports" in _values(actor) else "shared"),
    ]
    critic_width: Annotated[int, Field(ge=1, le=1024)]
    host_draws: Count
    bid_draws: Count
    entropy: NonNegative
    matrix_learning_rate: Positive
    matrix_decay: Probability = 0.0  # what a config.yaml without the key was trained with
    first_slot_share: Probability = 0.0

    @property
    def is_local(self) -> bool:
        return isinstance(self.actor, LocalLayout)


class MaddpgSettings(StructuredSettings):
    name: Literal["maddpg"]
    noise: Positive
    blind_share: Probability
    replay_states: Count
    critic_warmup: Whole
    rival_hosts: Annotated[int, Field(ge=2)]
    host_temperature: Positive
    overflow_cost: NonNegative
    target_rate: Rate
    host_persistence: Rate = 1.0

    @model_validator(mode="after")
    def _check_draws(self) -> Self:
        if self.host_draws * self.bid_draws < 2:
            raise ValueError(
                "the critic compares actions, so host_draws x bid_draws must be 2 or more"
            )
        return self


class MappoSettings(StructuredSettings):
    name: Literal["mappo"]
    clip: Positive
    host_temperature: Positive = 2.0  # only for other objectives than the built-in cost


def _values(given: Any) -> Mapping[str, Any]:
    return given if isinstance(given, Mapping) else getattr(given, "__dict__", {})
