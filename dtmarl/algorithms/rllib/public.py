"""Each algorithm as RLlib's pair of classes: an `Algorithm` and its `AlgorithmConfig`."""

from typing import Any

from dtmarl.algorithms.base import Algorithm
from dtmarl.algorithms.maddpg import Maddpg
from dtmarl.algorithms.mappo import Mappo
from dtmarl.algorithms.masac import Masac
from dtmarl.algorithms.plain.contract import checked_class, load_algorithm
from dtmarl.algorithms.qmix import Qmix
from dtmarl.algorithms.rllib.algorithm import CentralisedAlgorithm
from dtmarl.algorithms.rllib.config import RLLIB_ATTRIBUTES, CentralisedConfig
from dtmarl.errors import UserError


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

    algo_name, algorithm, trainable = "maddpg", Maddpg, MADDPG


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

    algo_name, algorithm, trainable = "mappo", Mappo, MAPPO


class MASAC(CentralisedAlgorithm):
    """What `MASACConfig().build_algo()` gives, and the trainable for `tune.Tuner`."""

    @classmethod
    def get_default_config(cls) -> "MASACConfig":
        return MASACConfig()


class MASACConfig(CentralisedConfig):
    """MASAC: soft actor-critic (Haarnoja et al., 2018), with two centralised critics.

    Use it as RLlib's `PPOConfig`, on any PettingZoo parallel environment. `training` says what
    can be set. A setting that would have no effect raises a `UserError` that names it.

    Args:
        algo_class: A subclass of `MASAC` to build instead.
    """

    algo_name, algorithm, trainable = "masac", Masac, MASAC


class QMIX(CentralisedAlgorithm):
    """What `QMIXConfig().build_algo()` gives, and the trainable for `tune.Tuner`."""

    @classmethod
    def get_default_config(cls) -> "QMIXConfig":
        return QMIXConfig()


class QMIXConfig(CentralisedConfig):
    """QMIX (Rashid et al., 2018): Q-learning for a team, on Discrete actions.

    Use it as RLlib's `PPOConfig`, on any PettingZoo parallel environment. `training` says what
    can be set. A setting that would have no effect raises a `UserError` that names it.

    Args:
        algo_class: A subclass of `QMIX` to build instead.
    """

    algo_name, algorithm, trainable = "qmix", Qmix, QMIX


def rllib_config(algorithm: type[Algorithm] | str) -> CentralisedConfig:
    """An RLlib config for any algorithm, used as `MADDPGConfig()` is.

    Args:
        algorithm: A subclass of `OffPolicyAlgorithm` or `OnPolicyAlgorithm`, or a value of
            `algo=` such as "masac" or "file.py:Class".

    Returns:
        A new config. Its `training` takes the algorithm's settings, and its `algo_class` is the
        trainable for `tune.Tuner`.

    Raises:
        UserError: The class lacks a method, or a setting has a name that RLlib uses.
    """
    config = config_for(algorithm)
    if taken := config.algorithm.Settings.model_fields.keys() & RLLIB_ATTRIBUTES:
        raise UserError(
            f"algo={config.algo_name}: RLlib's configs have a {min(taken)}; rename that setting"
        )
    return config()


def config_for(algorithm: type[Algorithm] | str) -> type[CentralisedConfig]:
    for ours in (MADDPGConfig, MAPPOConfig, MASACConfig, QMIXConfig):
        if algorithm == ours.algo_name:
            return ours
    name = algorithm if isinstance(algorithm, str) else getattr(algorithm, "__name__", "?")
    kind = load_algorithm(name) if isinstance(algorithm, str) else checked_class(algorithm, name)
    members: dict[str, Any] = {"get_default_config": classmethod(lambda _: config())}
    trainable = type(kind.__name__, (CentralisedAlgorithm,), members)
    members = {"algo_name": name, "algorithm": kind, "trainable": trainable}
    config = type(f"{kind.__name__}Config", (CentralisedConfig,), members)
    return config
