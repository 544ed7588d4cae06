"""MADDPG on each model, by the class of its settings. This much needs no Ray."""

from typing import Any

from dtmarl.algorithms.common.settings import MaddpgSettings, MlpMaddpgSettings
from dtmarl.algorithms.maddpg import MlpMaddpg
from dtmarl.algorithms.placement.maddpg import StructuredMaddpg

MADDPG_METHODS: dict[Any, Any] = {MaddpgSettings: StructuredMaddpg, MlpMaddpgSettings: MlpMaddpg}
