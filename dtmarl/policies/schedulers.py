"""From names to the game of scheduling and its players, as `registry.py` does for placement."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from dtmarl.config.entries import BUILT_IN_SCHEDULERS
from dtmarl.errors import NetworkNotNamedError, UserError
from dtmarl.network.interference import Polls
from dtmarl.network.scenario import Scenario
from dtmarl.policies.registry import is_sweep, make_policy, not_found, policy_location
from dtmarl.runtime.progress import muted
from dtmarl.scheduling.env import Game, GameSettings, SchedulingSettings
from dtmarl.scheduling.schedulers import Own, Scheduler
from dtmarl.scheduling.uplink import Slot


def make_game(scenario: Scenario, settings: SchedulingSettings) -> Game:
    game = GameSettings.of(settings, scenario)
    game.problem.build_model()  # raises if the source will not do
    try:
        return Game(scenario, game, make_policy(settings.placement, scenario).decide)
    except NetworkNotNamedError:
        raise UserError(
            f"placement={settings.placement} has a network of its own, which cannot be named here; "
            "`dtmarl export` it, and give the .onnx file"
        ) from None


@muted()
def remake_game(scenario: Scenario, settings: SchedulingSettings) -> Game:
    """Without the placement policy's warnings, which a run shows once, before it starts."""
    game = make_game(scenario, settings)
    return Game(scenario, game.settings, muted()(game.decide))


class Learned:
    """A trained actor as a scheduler. Each station takes its most likely action."""

    def __init__(self, actor: Any) -> None:
        self.network = actor
        self.game: GameSettings = actor.settings.game

    def __call__(self, slot: Slot) -> Polls:
        import torch  # it is slow to import

        from dtmarl.models.torch_state import one_thread

        view = self.game.view(slot)
        with one_thread(), torch.inference_mode():
            scores = self.network.by_station(torch.from_numpy(view.flat(self.game.layout))).numpy()
        scores[~view.action_masks(self.game.layout.powers)] = -float("inf")
        return self.game.polls(slot, view, scores.argmax(axis=2))


def load_scheduler(
    name: str, scenario: Scenario, networks: Sequence[str]
) -> Callable[[], Scheduler]:
    """What builds the scheduler that a path or `file.py:Class` names."""
    if (place := policy_location(name)) is None:
        if ":" in name:
            return partial(Own, name, scenario)
        raise not_found("scheduler", name, BUILT_IN_SCHEDULERS)
    if is_sweep(place):
        raise UserError(f"scheduler {name} is a sweep; name the folders of its trials")
    from dtmarl.policies.learned.coverage import warn_of_training
    from dtmarl.policies.learned.file import read_policy  # torch is slow to import

    saved = read_policy(place, networks)
    if getattr(saved.network.settings, "game", None) is None:
        raise UserError(
            f"scheduler {name} was not trained with task=scheduling; a run that places twins "
            "goes into policy="
        )
    warn_of_training(saved, name)
    return partial(Learned, saved.network)
