"""Where the actor lies among a checkpoint's arrays."""

import re

from dtmarl.models.flat import FlatSettings
from dtmarl.storage.tensor_file import Arrays, under

_PPO_LAYER = re.compile(r"(encoder\.actor_encoder|pi)\.net\.mlp\.(\d+)\.weight")


def actor_weights(arrays: Arrays, settings: object) -> Arrays:
    """The weights under the names that a policy file gives them."""
    weights = under("weights", arrays)
    if not isinstance(settings, FlatSettings):
        return {k.removeprefix("actor."): v for k, v in weights.items() if k.startswith("actor.")}
    layers = sorted(
        (found[1], int(found[2])) for name in weights if (found := _PPO_LAYER.fullmatch(name))
    )
    # PPO's last layer gives the Gaussian's means first, then its spreads.
    return {
        f"layers.{index}.{kind}": weights[f"{part}.net.mlp.{number}.{kind}"][
            : settings.widths[-1] if index == len(layers) - 1 else None
        ]
        for index, (part, number) in enumerate(layers)
        for kind in ("weight", "bias")
    }
