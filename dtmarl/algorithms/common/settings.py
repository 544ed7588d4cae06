"""The `algo` keys. They depend on the model too; `conf/algo/` gives their values and meanings."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from dtmarl.config.settings import Count, NonNegative, Positive, Probability, Settings, Whole
from dtmarl.models.placement.actors.local.actor import LocalLayout
from dtmarl.models.placement.actors.network import ActorSettings
from dtmarl.network.scenario import Scenario

Widths = Annotated[tuple[Count, ...], Field(min_length=1)]
Rate = Annotated[float, Field(gt=0, le=1)]


class _AlgorithmSettings(Settings):
    states_per_round: Count
    episode_slots: Count | None
    learning_rate: Positive


class CentralisedSettings(_AlgorithmSettings):
    updates_per_round: Count
    shards: Count
    batch_states: Count
    critic_learning_rate: Positive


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


class MlpAlgorithmSettings(CentralisedSettings):
    hidden: Widths
    critic_hidden: Widths
    share_weights: bool
    parallel_envs: Count
    discount: Probability | None
    max_gradient_norm: Positive
    muon_ratio: NonNegative
    halving_iterations: Whole


class MlpMaddpgSettings(MlpAlgorithmSettings):
    name: Literal["maddpg"]
    noise: NonNegative
    epsilon: Probability
    warmup_states: Whole
    replay_states: Count | None
    n_step: Count
    replay_others: bool
    target_rate: Rate
    output_penalty: NonNegative


class MlpMappoSettings(MlpAlgorithmSettings):
    name: Literal["mappo"]
    clip: Positive
    entropy: NonNegative
    gae_lambda: Probability


class IppoSettings(_AlgorithmSettings):
    name: Literal["ippo"]
    hidden: Widths
    epochs: Count
    batch_rows: Count
    clip: Positive
    entropy: NonNegative
    # RLlib's own, which a config.yaml without these keys was trained with.
    value_loss_cap: Positive | None = 10.0
    gae_lambda: Probability = 1.0

    def slots(self, scenario: Scenario) -> int:
        return self.episode_slots or (24 if scenario.actions_carry_over else 1)


def _values(given: Any) -> Mapping[str, Any]:
    return given if isinstance(given, Mapping) else getattr(given, "__dict__", {})


def _kind(algo: Any) -> str:
    values = _values(algo)
    return f"{values.get('name')}{' mlp' * ('critic_hidden' in values)}"


AlgoSettings = Annotated[
    Annotated[MaddpgSettings, Tag("maddpg")]
    | Annotated[MappoSettings, Tag("mappo")]
    | Annotated[MlpMaddpgSettings, Tag("maddpg mlp")]
    | Annotated[MlpMappoSettings, Tag("mappo mlp")]
    | Annotated[IppoSettings, Tag("ippo")],
    Discriminator(_kind),
]
