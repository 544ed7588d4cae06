"""Place and synchronise digital twins in edge networks.

The names in `__all__` are the public Python interface. They load on first use, so that the
command line starts without NumPy, torch or Ray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dtmarl.runtime import machine as _machine

__version__ = "0.2.0"

_machine.prepare_matplotlib()  # here, since any of our modules may be the first to import it

__all__ = [
    "MADDPG",
    "MAPPO",
    "MASAC",
    "QMIX",
    "Agents",
    "Deployment",
    "Loss",
    "MADDPGConfig",
    "MAPPOConfig",
    "MASACConfig",
    "Observed",
    "OffPolicyAlgorithm",
    "OnPolicyAlgorithm",
    "Outcome",
    "QMIXConfig",
    "RayleighChannel",
    "Result",
    "Samples",
    "Scenario",
    "Slot",
    "Snapshot",
    "Transitions",
    "UserError",
    "decide",
    "deployment_cost",
    "evaluate",
    "export",
    "gym_env",
    "load_agents",
    "load_scenario",
    "make_policy",
    "parallel_env",
    "ray_session",
    "reproduce",
    "resume",
    "rllib_config",
    "scheduling_env",
    "simulate",
    "sweep_aoci",
    "train",
]

if TYPE_CHECKING:  # for editors and type checkers
    from dtmarl.algorithms.base import Loss, OffPolicyAlgorithm, OnPolicyAlgorithm
    from dtmarl.algorithms.common.batches import Samples, Transitions
    from dtmarl.algorithms.rllib.public import MADDPG, MAPPO, MASAC, QMIX, rllib_config

    # isort: split
    from dtmarl.algorithms.rllib.public import MADDPGConfig, MAPPOConfig, MASACConfig, QMIXConfig
    from dtmarl.api.agents import load_agents
    from dtmarl.api.aoci import sweep_aoci
    from dtmarl.api.call import Result
    from dtmarl.api.decide import decide
    from dtmarl.api.evaluate import evaluate
    from dtmarl.api.export import export
    from dtmarl.api.reproduce import reproduce
    from dtmarl.api.resume import resume
    from dtmarl.api.scheduling import scheduling_env
    from dtmarl.api.simulate import simulate
    from dtmarl.api.train import train
    from dtmarl.env.factory import gym_env, parallel_env
    from dtmarl.errors import UserError
    from dtmarl.inputs.scenarios import load_scenario
    from dtmarl.models.mlp_critic import Observed
    from dtmarl.network.channel import RayleighChannel
    from dtmarl.network.deployment import Deployment
    from dtmarl.network.scenario import Scenario
    from dtmarl.network.snapshot import Snapshot
    from dtmarl.objective.cost import deployment_cost
    from dtmarl.objective.plugin import Outcome
    from dtmarl.policies.learned.agents import Agents
    from dtmarl.policies.registry import make_policy
    from dtmarl.runtime.session import ray_session
    from dtmarl.scheduling.uplink import Slot
else:
    _MODULES = {
        "MADDPG": "algorithms.rllib.public",
        "MADDPGConfig": "algorithms.rllib.public",
        "MAPPO": "algorithms.rllib.public",
        "MAPPOConfig": "algorithms.rllib.public",
        "MASAC": "algorithms.rllib.public",
        "MASACConfig": "algorithms.rllib.public",
        "QMIX": "algorithms.rllib.public",
        "QMIXConfig": "algorithms.rllib.public",
        "rllib_config": "algorithms.rllib.public",
        "Loss": "algorithms.base",
        "OffPolicyAlgorithm": "algorithms.base",
        "OnPolicyAlgorithm": "algorithms.base",
        "Samples": "algorithms.common.batches",
        "Transitions": "algorithms.common.batches",
        "Observed": "models.mlp_critic",
        "Deployment": "network.deployment",
        "Outcome": "objective.plugin",
        "RayleighChannel": "network.channel",
        "Result": "api.call",
        "Scenario": "network.scenario",
        "Snapshot": "network.snapshot",
        "UserError": "errors",
        "decide": "api.decide",
        "deployment_cost": "objective.cost",
        "evaluate": "api.evaluate",
        "export": "api.export",
        "gym_env": "env.factory",
        "Agents": "policies.learned.agents",
        "load_agents": "api.agents",
        "load_scenario": "inputs.scenarios",
        "make_policy": "policies.registry",
        "parallel_env": "env.factory",
        "ray_session": "runtime.session",
        "reproduce": "api.reproduce",
        "resume": "api.resume",
        "scheduling_env": "api.scheduling",
        "Slot": "scheduling.uplink",
        "simulate": "api.simulate",
        "sweep_aoci": "api.aoci",
        "train": "api.train",
    }

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'dtmarl' has no attribute {name!r}")
        return getattr(import_module(f"dtmarl.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted([*__all__, "__version__"])
