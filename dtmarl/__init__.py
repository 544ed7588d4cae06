"""Place and synchronise digital twins in edge networks.

The names in `__all__` are the public Python interface. They load on first use, so that the
command line starts without NumPy, torch or Ray.
"""

from importlib import import_module
from typing import Any

__all__ = [
    "Deployment",
    "RayleighChannel",
    "Scenario",
    "Snapshot",
    "UserError",
    "deployment_cost",
    "load_scenario",
    "make_policy",
    "parallel_env",
]

_MODULES = {
    "Deployment": "network.deployment",
    "RayleighChannel": "network.channel",
    "Scenario": "network.scenario",
    "Snapshot": "network.snapshot",
    "UserError": "errors",
    "deployment_cost": "network.cost",
    "load_scenario": "inputs.scenarios",
    "make_policy": "policies.registry",
    "parallel_env": "env.parallel",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'dtmarl' has no attribute {name!r}")
    return getattr(import_module(f"dtmarl.{_MODULES[name]}"), name)
