"""From the `algo` keys to their schema, and to the method that trains them. It needs no Ray."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Discriminator, Tag

from dtmarl.algorithms.base import Algorithm, OffPolicyAlgorithm
from dtmarl.algorithms.common.method import Method, Task
from dtmarl.algorithms.common.settings import IppoSettings
from dtmarl.algorithms.maddpg import Maddpg
from dtmarl.algorithms.mappo import Mappo
from dtmarl.algorithms.masac import Masac
from dtmarl.algorithms.placement.maddpg import StructuredMaddpg
from dtmarl.algorithms.placement.mappo import StructuredMappo
from dtmarl.algorithms.placement.settings import MaddpgSettings, MappoSettings
from dtmarl.algorithms.plain.batching import OffPolicyMethod, OnPolicyMethod
from dtmarl.algorithms.plain.contract import load_algorithm
from dtmarl.algorithms.qmix import Qmix
from dtmarl.config.migration import added_since
from dtmarl.env.guarded import EnvPool

STRUCTURED: dict[str, tuple[Any, Any]] = {
    "maddpg": (MaddpgSettings, StructuredMaddpg),
    "mappo": (MappoSettings, StructuredMappo),
}


class OwnSettings(Algorithm.Settings):
    """Those of a user's algorithm. Reading a run must not run its code, so its own keys are only
    kept here, and `method_for` checks them."""

    model_config = ConfigDict(extra="allow")
    critic: Any = "central"  # it may offer further ones


def _kind(algo: Any) -> str:
    values = algo if isinstance(algo, Mapping) else getattr(algo, "__dict__", {})
    name = str(values.get("name"))
    return "own" if ":" in name else name + " mlp" * ("critic_hidden" in values)


def _migrated(algo: Any) -> Any:
    """Composed settings have every key, so those that lack one were saved before it existed."""
    return {**algo, **added_since(algo)} if isinstance(algo, Mapping) else algo


AlgoSettings = Annotated[
    Annotated[MaddpgSettings, Tag("maddpg")]
    | Annotated[MappoSettings, Tag("mappo")]
    | Annotated[IppoSettings, Tag("ippo")]
    | Annotated[Maddpg.Settings, Tag("maddpg mlp")]
    | Annotated[Mappo.Settings, Tag("mappo mlp")]
    | Annotated[Masac.Settings, Tag("masac mlp")]
    | Annotated[Qmix.Settings, Tag("qmix mlp")]
    | Annotated[OwnSettings, Tag("own")],
    Discriminator(_kind),
    BeforeValidator(_migrated),
]


def method_for(
    task: Task, settings: Any, envs: EnvPool, kind: type[Algorithm] | None = None
) -> Method:
    """`kind` is the algorithm's class, for one that its name does not lead to."""
    if not isinstance(settings, Algorithm.Settings):
        return STRUCTURED[settings.name][1](task, settings, envs)
    kind = kind or load_algorithm(settings.name)
    method = OffPolicyMethod if issubclass(kind, OffPolicyAlgorithm) else OnPolicyMethod
    return method(task, kind.Settings.parse(dict(settings), prefix="algo."), envs, kind)
