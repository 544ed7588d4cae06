"""`dtmarl.parallel_env` and `dtmarl.gym_env`."""

from typing import Any, get_args

from dtmarl.config.settings import unknown_option
from dtmarl.env.local import LocalEnv, LocalOptions
from dtmarl.env.parallel import TwinPlacementEnv
from dtmarl.env.price_env import PriceEnv
from dtmarl.env.prices import Actions
from dtmarl.env.single_agent import SingleAgentEnv
from dtmarl.errors import UserError
from dtmarl.inputs.scenarios import load_scenario
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream
from dtmarl.network.trace import PARTS
from dtmarl.objective.probe import check_code

_OBSERVATIONS = ("shared", "local")


def stream_named(episodes: str) -> Stream:
    streams = {stream.name.lower(): stream for stream in PARTS}
    if episodes not in streams:
        raise UserError(unknown_option("episodes", episodes, list(streams)))
    return streams[episodes]


def parallel_env(
    scenario: str | Scenario = "paper",
    render_mode: str | None = None,
    episodes: str = "evaluation",
    observation: str = "shared",
    actions: Actions = "bids",
    **overrides: Any,
) -> TwinPlacementEnv:
    """The PettingZoo parallel environment of a scenario, with one agent for each station.

    Args:
        scenario: A preset's name, a YAML file, or a `Scenario`.
        render_mode: "rgb_array" makes `render()` return a picture of the slot.
        episodes: "evaluation", "training" or "validation". The three never share an episode, and
            on a trace each has its own part of the time. Train your own agents on "training".
        observation: "shared" gives every agent the whole state. With "local" it observes and bids
            for only the devices that it hears, in spaces that do not grow with the network.
        actions: With "bids" a station bids for every device and twin, so any deployment can be
            played. With "prices" it sets three numbers and observes a few, which ordinary
            algorithms can learn. "discrete" is a grid of those prices.
        **overrides: Scenario keys to change, such as `devices=20`; and for "local" also
            `reports`, `neighbours`, `range_m` and `heard`.
    """
    stream = stream_named(episodes)
    if observation not in _OBSERVATIONS:
        raise UserError(unknown_option("observation", observation, _OBSERVATIONS))
    if actions not in get_args(Actions):
        raise UserError(unknown_option("actions", actions, get_args(Actions)))
    if actions != "bids" and observation == "local":
        raise UserError(f'actions="{actions}" has its own observation; leave observation out')
    options = {key: overrides.pop(key) for key in LocalOptions.model_fields if key in overrides}
    if options and observation == "shared":
        raise UserError(f'{next(iter(options))} applies only with observation="local"')
    loaded = load_scenario(scenario, **overrides)
    if observation == "local":
        env: TwinPlacementEnv = LocalEnv(loaded, render_mode, LocalOptions.parse(options))
    elif actions != "bids":
        env = PriceEnv(loaded, render_mode, actions)
    else:
        env = TwinPlacementEnv(loaded, render_mode)
    env.stream = stream
    check_code(env.scenario, env.stream)
    return env


def gym_env(
    scenario: str | Scenario = "paper",
    render_mode: str | None = None,
    episodes: str = "evaluation",
    observation: str = "shared",
    actions: Actions = "prices",
    **overrides: Any,
) -> SingleAgentEnv:
    """A Gymnasium environment with one agent, which sets all stations' prices.

    It takes the arguments of `parallel_env`, and has the same episodes, rewards and infos. An
    observation or an action is those of all stations, one after another.
    """
    if observation == "local":
        raise UserError('one agent sees all stations, so observation="local" does not apply')
    return SingleAgentEnv(
        parallel_env(scenario, render_mode, episodes, observation, actions, **overrides)
    )
