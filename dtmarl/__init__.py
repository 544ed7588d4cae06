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
    "Deployment",
    "MADDPGConfig",
    "MAPPOConfig",
    "Outcome",
    "RayleighChannel",
    "Result",
    "Scenario",
    "Snapshot",
    "UserError",
    "decide",
    "deployment_cost",
    "evaluate",
    "export",
    "load_scenario",
    "make_policy",
    "parallel_env",
    "ray_session",
    "reproduce",
    "resume",
    "simulate",
    "sweep_aoci",
    "train",
]

if TYPE_CHECKING:  # for editors and type checkers
    from dtmarl.algorithms.rllib.maddpg import MADDPG, MADDPGConfig
    from dtmarl.algorithms.rllib.mappo import MAPPO, MAPPOConfig
    from dtmarl.api.aoci import sweep_aoci
    from dtmarl.api.call import Result
    from dtmarl.api.decide import decide
    from dtmarl.api.evaluate import evaluate
    from dtmarl.api.export import export
    from dtmarl.api.reproduce import reproduce
    from dtmarl.api.resume import resume
    from dtmarl.api.simulate import simulate
    from dtmarl.api.train import train
    from dtmarl.env.factory import parallel_env
    from dtmarl.errors import UserError
    from dtmarl.inputs.scenarios import load_scenario
    from dtmarl.network.channel import RayleighChannel
    from dtmarl.network.deployment import Deployment
    from dtmarl.network.scenario import Scenario
    from dtmarl.network.snapshot import Snapshot
    from dtmarl.objective.cost import deployment_cost
    from dtmarl.objective.plugin import Outcome
    from dtmarl.policies.registry import make_policy
    from dtmarl.runtime.session import ray_session
else:
    _MODULES = {
        "MADDPG": "algorithms.rllib.maddpg",
        "MADDPGConfig": "algorithms.rllib.maddpg",
        "MAPPO": "algorithms.rllib.mappo",
        "MAPPOConfig": "algorithms.rllib.mappo",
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
        "load_scenario": "inputs.scenarios",
        "make_policy": "policies.registry",
        "parallel_env": "env.factory",
        "ray_session": "runtime.session",
        "reproduce": "api.reproduce",
        "resume": "api.resume",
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
