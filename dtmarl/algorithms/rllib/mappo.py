"""MAPPO as an RLlib algorithm."""

from typing import ClassVar

from dtmarl.algorithms.rllib.algorithm import CentralisedAlgorithm
from dtmarl.algorithms.rllib.config import CentralisedConfig
from dtmarl.algorithms.rllib.mappo_methods import MAPPO_METHODS


class MAPPO(CentralisedAlgorithm):
    """What `MAPPOConfig().build_algo()` gives, and the trainable for `tune.Tuner`."""

    @classmethod
    def get_default_config(cls) -> "MAPPOConfig":
        return MAPPOConfig()


class MAPPOConfig(CentralisedConfig):
    """MAPPO (Yu et al., 2022): PPO for each agent, with a centralised critic of the state's value.

    Use it as RLlib's `PPOConfig`, on any PettingZoo parallel environment. `training` says what
    can be set. A setting that would have no effect raises a `UserError` that names it.

    Args:
        algo_class: A subclass of `MAPPO` to build instead.
    """

    algo_name = "mappo"
    methods = MAPPO_METHODS
    rllib_names: ClassVar[dict[str, str]] = {
        "clip_param": "clip",
        "entropy_coeff": "entropy",
        "lambda_": "gae_lambda",
        "train_batch_size": "states_per_round",
        "train_batch_size_per_learner": "states_per_round",
        "minibatch_size": "batch_states",
        "num_epochs": "updates_per_round",
    }

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class or MAPPO)
