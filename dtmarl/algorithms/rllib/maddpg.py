"""MADDPG as an RLlib algorithm."""

from typing import ClassVar

from dtmarl.algorithms.rllib.algorithm import CentralisedAlgorithm
from dtmarl.algorithms.rllib.config import CentralisedConfig
from dtmarl.algorithms.rllib.maddpg_methods import MADDPG_METHODS


class MADDPG(CentralisedAlgorithm):
    """What `MADDPGConfig().build_algo()` gives, and the trainable for `tune.Tuner`."""

    @classmethod
    def get_default_config(cls) -> "MADDPGConfig":
        return MADDPGConfig()


class MADDPGConfig(CentralisedConfig):
    """MADDPG (Lowe et al., 2017): off-policy, with a centralised critic of all agents' actions.

    Use it as RLlib's `PPOConfig`, on any PettingZoo parallel environment. `training` says what
    can be set. A setting that would have no effect raises a `UserError` that names it.

    Args:
        algo_class: A subclass of `MADDPG` to build instead.
    """

    algo_name = "maddpg"
    methods = MADDPG_METHODS
    rllib_names: ClassVar[dict[str, str]] = {
        "tau": "target_rate",
        "train_batch_size": "batch_states",
        "train_batch_size_per_learner": "batch_states",
        "num_steps_sampled_before_learning_starts": "warmup_states",
        "replay_buffer_config": "replay_states",
    }

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class or MADDPG)
