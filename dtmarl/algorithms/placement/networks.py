"""Building the actor that suits the task, and filling networks from a saved actor."""

from typing import Any

from dtmarl.algorithms.placement.calibration import Calibration
from dtmarl.algorithms.placement.settings import StructuredSettings
from dtmarl.models.placement.actors.general import GeneralActor, GeneralActorSettings
from dtmarl.models.placement.actors.local.actor import LocalActor, LocalActorSettings
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.features import Features, GeneralFeatures

_CANDIDATES = 3


def new_actor(
    settings: StructuredSettings, calibration: Calibration, learns_cost: bool, discount: float
) -> Actor:
    actor, labelled = settings.actor, calibration.labelled
    if settings.is_local:
        return LocalActor(LocalActorSettings(**dict(actor), labelled=labelled))
    if actor.general:
        width, knows_cost = settings.critic_width, not learns_cost
        general = GeneralActorSettings(
            **dict(actor), critic_width=width, knows_cost=knows_cost, labelled=labelled
        )
        return GeneralActor(general, discount)
    usual = 1 if learns_cost or calibration.has_memory else _CANDIDATES
    plain = Actor(actor.replace(candidates=actor.candidates or usual))
    plain.features = GeneralFeatures if learns_cost else Features  # for the critic
    return plain


def start_from(module: Any, actor: Any) -> None:
    """A general actor brings a critic too. Parts for another objective are left out."""
    for name, network in module.named_children():
        if (source := getattr(actor, "critic", None) if "critic" in name else actor) is None:
            continue
        ours, theirs = network.state_dict(), source.state_dict()
        fitting = {
            key: each
            for key, each in theirs.items()
            if key in ours and key != "discount" and ours[key].shape == each.shape
        }
        network.load_state_dict(fitting, strict=False)
