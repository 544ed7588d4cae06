"""`dtmarl.scheduling_env`."""

import os
from collections.abc import Sequence
from typing import Any

from dtmarl.env.factory import stream_named
from dtmarl.inputs.scenarios import resolve_scenario, scenario_values
from dtmarl.network.scenario import Scenario
from dtmarl.objective.probe import check_code
from dtmarl.policies.schedulers import make_game
from dtmarl.scheduling.env import SchedulingEnv, SchedulingSettings


def scheduling_env(
    scenario: str | Scenario = "paper",
    placement: str | os.PathLike[str] = "nearest",
    interference: bool = False,
    power_dbm: Sequence[float] | None = None,
    episodes: str = "training",
    places: int = 8,
    redeploy_slots: int | None = None,
    **overrides: Any,
) -> SchedulingEnv:
    """The PettingZoo parallel environment in which each station polls one device, or idles.

    Action 0 idles. With P powers, action 1 + i P + j polls the device in place i at power j.

    Args:
        scenario: A preset's name, a YAML file, or a `Scenario`. It also gives omega, C, the source
            and the caps.
        placement: The policy that sets the links, as `make_policy` takes it.
        interference: Whether all cells share the band.
        power_dbm: The transmit powers to choose from. `None` leaves only the scenario's.
        episodes: "training", "validation" or "evaluation". The three never share an episode.
        places: The most devices that a station chooses among. Any further ones take turns.
        redeploy_slots: Between two placements. `None` stands for one simulated second.
        **overrides: Scenario keys to change, such as `devices=20` or `omega=2`.
    """
    stream = stream_named(episodes)
    own = {"interference": interference, "power_dbm": power_dbm, "places": places}
    settings = SchedulingSettings.parse(
        own | {"placement": placement, "redeploy_slots": redeploy_slots}
    )
    loaded = resolve_scenario(*scenario_values(scenario, overrides), task="scheduling")
    check_code(loaded, stream)
    return SchedulingEnv(make_game(loaded, settings), stream)
