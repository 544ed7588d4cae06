"""RLlib's checkpoints are pickles, which name each class by the module that held it then."""

import sys
from functools import reduce
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

# Below `dtmarl`: each former module, with the present module of each name that was pickled. A name
# that has changed follows a colon.
_MOVED = {
    "algorithms.common.config": {"_pettingzoo_env": "algorithms.rllib.config"},
    "algorithms.common.learner": dict.fromkeys(
        ("ActorCriticModule", "CentralisedLearner"), "algorithms.rllib.learner"
    ),
    "algorithms.common.runner": {"ShardRunner": "algorithms.rllib.runner"},
    "algorithms.maddpg.algorithm": dict.fromkeys(
        ("MADDPG", "MADDPGConfig"), "algorithms.rllib.public"
    ),
    "algorithms.maddpg.mlp": {"MlpMaddpg": "algorithms.plain.batching:OffPolicyMethod"},
    "algorithms.maddpg.structured": {"StructuredMaddpg": "algorithms.placement.maddpg"},
    "algorithms.mappo.algorithm": dict.fromkeys(
        ("MAPPO", "MAPPOConfig"), "algorithms.rllib.public"
    ),
    "algorithms.mappo.mlp": {"MlpMappo": "algorithms.plain.batching:OnPolicyMethod"},
    "algorithms.mappo.structured": {"StructuredMappo": "algorithms.placement.mappo"},
    "algorithms.settings": {
        "MaddpgSettings": "algorithms.placement.settings",
        "MappoSettings": "algorithms.placement.settings",
        "MlpMaddpgSettings": "algorithms.maddpg:Maddpg.Settings",
        "MlpMappoSettings": "algorithms.mappo:Mappo.Settings",
    },
    "algorithms.structured.calibration": {"Calibration": "algorithms.placement.calibration"},
    "algorithms.structured.rollout": {"Exploration": "algorithms.placement.rollout"},
    "models.actor.network": {"ActorSettings": "models.placement.actors.network"},
    "models.local.actor": {"LocalLayout": "models.placement.actors.local.actor"},
}


class _Former(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if (place := _MOVED.get(self.__name__.removeprefix("dtmarl."), {}).get(name)) is None:
            raise AttributeError(name)
        module, _, renamed = place.partition(":")
        return reduce(getattr, (renamed or name).split("."), import_module(f"dtmarl.{module}"))


def register() -> None:
    """Every such pickle names a module below `dtmarl.algorithms` first, so this comes in time."""
    for name in (*_MOVED, "algorithms.structured"):
        sys.modules.setdefault(f"dtmarl.{name}", _Former(f"dtmarl.{name}"))
    vars(import_module("dtmarl.env.spaces"))["Rows"] = SimpleNamespace  # only its data is read
