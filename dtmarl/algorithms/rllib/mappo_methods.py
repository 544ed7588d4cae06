"""MAPPO on each model, by the class of its settings. This much needs no Ray."""

from typing import Any

from dtmarl.algorithms.common.settings import MappoSettings, MlpMappoSettings
from dtmarl.algorithms.mappo import MlpMappo
from dtmarl.algorithms.placement.mappo import StructuredMappo

MAPPO_METHODS: dict[Any, Any] = {MappoSettings: StructuredMappo, MlpMappoSettings: MlpMappo}
