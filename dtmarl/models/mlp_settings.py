"""What the actor and the critics of `model=mlp` are built from. A policy file holds these."""

from dtmarl.config.plugins import Kwargs
from dtmarl.config.settings import Count, Settings
from dtmarl.env.prices import Actions
from dtmarl.env.spaces import Spaces
from dtmarl.scheduling.env import GameSettings


class MlpSettings(Settings):
    spaces: Spaces
    groups: dict[str, tuple[int, ...]]  # for each set of weights, the agents that use it
    agent_ids: bool  # whether a shared network is told which agent it acts for
    hidden: tuple[Count, ...]
    squash: bool  # tanh on continuous actions, as in MADDPG; otherwise they are clipped
    environment: str  # what it was trained on, for messages
    sees_snapshots: bool  # whether its observations follow from a snapshot alone
    spreads: bool = False  # whether the networks also give a log spread for each value of a Box
    standardise: bool = True
    network: str | None = None  # the user's class, in place of the perceptron
    network_kwargs: Kwargs = {}  # noqa: RUF012  (pydantic copies it)
    network_sha256: str | None = None  # of that class's file
    actions: Actions = "bids"  # on our environment
    memory: int = 0  # the width of each agent's GRU
    gives_values: bool = False  # whether the outputs for choices are Q-values, and not logits
    starts_in_bounds: bool = False  # as in `ActionSpace`
    masks_in_infos: bool = False
    gym_spaces: str | None = None  # from `spaces_to_text`
    game: GameSettings | None = None  # of a scheduler

    @property
    def problem(self) -> str:
        """Which of an algorithm's defaults apply: `on_prices`, `on_scheduling` or neither."""
        return "scheduling" if self.game else "" if self.actions == "bids" else "prices"

    @property
    def are_alike(self) -> bool:
        """Whether all agents have one network, which cannot tell them apart."""
        return len(self.groups) == 1 and not (self.agent_ids and len(self.spaces.agents) > 1)
