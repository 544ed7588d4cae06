"""The `algo` keys that all algorithms have, and those of ippo, which need no Ray to be read."""

from typing import Annotated, Literal

from pydantic import Field

from dtmarl.config.settings import Count, NonNegative, Positive, Probability, Settings, Whole
from dtmarl.network.scenario import Scenario

Widths = Annotated[tuple[Count, ...], Field(min_length=1)]
Rate = Annotated[float, Field(gt=0, le=1)]


class _AlgorithmSettings(Settings):
    name: str
    states_per_round: Count
    episode_slots: Count | None
    learning_rate: Positive

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def label(self) -> str:
        """The name for folders and legends: of a user's algorithm, that of its class."""
        return self.name.rpartition(":")[2].lower()

    @property
    def code(self) -> dict[str, str]:
        """The user's code that this runs, by key."""
        return {}

    @property
    def networks(self) -> list[str]:
        """The user's classes that this run's policy may be built from."""
        return [name for key, name in self.code.items() if key == "algo.network"]


class CentralisedSettings(_AlgorithmSettings):
    updates_per_round: Count
    shards: Count
    batch_states: Count
    critic_learning_rate: Positive
    warm_start_rounds: Whole = 0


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
    discount: Probability | None = None

    def slots(self, scenario: Scenario) -> int:
        return self.episode_slots or (24 if scenario.actions_carry_over else 1)
