"""Small PettingZoo games whose best play is known, and wrappers that misbehave."""

import time
from pathlib import Path

import numpy as np
from gymnasium.spaces import Box, Discrete, Text
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper


class Game(ParallelEnv):
    """Each agent sees a sign. `p_0` is paid for copying it and `p_1` for the opposite, though the
    two look alike. `dial` turns a Box to 3 + sign, and leaves after two steps. At best the three
    earn 4, 4 and 0."""

    metadata = {"name": "game"}  # noqa: RUF012
    possible_agents = ("p_0", "p_1", "dial")

    def __init__(self, fault=None, trigger=None, scale=1.0):
        self.fault, self.trigger, self.scale = fault, trigger, scale

    def observation_space(self, agent):
        return Discrete(2) if agent == "dial" else Box(-1, 1, (1,))

    def action_space(self, agent):
        if self.fault == "space":
            return Text(2)
        return Box(1, 5, (1,)) if agent == "dial" else Discrete(2, start=1)

    def reset(self, seed=None, options=None):
        self.rng, self.steps = np.random.default_rng(seed), 0
        self.agents = list(self.possible_agents)
        return self.observe(), {agent: {} for agent in self.agents}

    def state(self):
        return np.array([self.bit, self.steps], np.float32)

    def observe(self):
        self.bit = int(self.rng.integers(2))
        sign = np.array([2.0 * self.bit - 1], np.float32)
        return {agent: self.bit if agent == "dial" else sign for agent in self.agents}

    def step(self, actions):
        assert list(actions) == self.agents
        assert all(self.action_space(agent).contains(each) for agent, each in actions.items())
        rewards = {"p_0": actions["p_0"] - 1 == self.bit, "p_1": actions["p_1"] - 1 != self.bit}
        if "dial" in actions:
            rewards["dial"] = -abs(actions["dial"][0] - 2 - 2 * self.bit)
        rewards = {agent: self.scale * float(each) for agent, each in rewards.items()}
        self.steps += 1
        seen = self.observe()
        if self.fault and (self.trigger is None or Path(self.trigger).exists()):
            self.misbehave(seen, rewards)
        terminated = {agent: agent == "dial" and self.steps == 2 for agent in self.agents}
        truncated = dict.fromkeys(self.agents, self.steps == 4)
        self.agents = [a for a in self.agents if not (terminated[a] or truncated[a])]
        return seen, rewards, terminated, truncated, {agent: {} for agent in rewards}

    def misbehave(self, seen, rewards):
        if self.fault == "raise":
            raise ZeroDivisionError("a bug in the game")
        if self.fault == "hang":
            time.sleep(600)
        if self.fault == "nan reward":
            rewards["p_1"] = float("nan")
        if self.fault == "nan observation":
            seen["p_1"] = np.array([np.nan], np.float32)


class Ending(ParallelEnv):
    """One step. Action 1 pays 1 and terminates. Action 0 pays 0.5 and is only truncated, so with a
    discount of 0.9 it is worth 5."""

    metadata = {"name": "ending"}  # noqa: RUF012
    possible_agents = ("solo",)

    def observation_space(self, agent):
        return Box(0, 1, (1,))

    def action_space(self, agent):
        return Discrete(2)

    def reset(self, seed=None, options=None):
        self.agents = ["solo"]
        return {"solo": np.ones(1, np.float32)}, {"solo": {}}

    def step(self, actions):
        self.agents, quits = [], actions["solo"] == 1
        results = np.ones(1, np.float32), 1.0 if quits else 0.5, quits, not quits, {}
        return tuple({"solo": each} for each in results)


class Patience(ParallelEnv):
    """Each agent may take 0.25 now, or wait. Its fourth wait in a row pays 4, and the others
    nothing. In 12 steps the patient earn 12 and the short-sighted 3."""

    metadata = {"name": "patience"}  # noqa: RUF012
    possible_agents = ("a_0", "a_1")

    def __init__(self, box=False):
        self.box = box

    def observation_space(self, agent):
        return Discrete(4)

    def action_space(self, agent):
        return Box(0, 1, (1,)) if self.box else Discrete(2)

    def reset(self, seed=None, options=None):
        self.agents, self.steps = list(self.possible_agents), 0
        self.waited = dict.fromkeys(self.agents, 0)
        return dict(self.waited), {agent: {} for agent in self.agents}

    def step(self, actions):
        rewards = {}
        for agent, action in actions.items():
            waits = np.ravel(action)[0] > 0.5
            rewards[agent] = 4.0 * (self.waited[agent] == 3) if waits else 0.25
            self.waited[agent] = (self.waited[agent] + 1) % 4 if waits else 0
        self.steps += 1
        self.agents = self.agents if self.steps < 12 else []
        ends = dict.fromkeys(actions, False), dict.fromkeys(actions, not self.agents)
        return dict(self.waited), rewards, *ends, {agent: {} for agent in actions}


class Cue(BaseParallelWrapper):
    """Each station observes a sign that `state()` lacks, and earns 1 for a score of that sign."""

    def observation_space(self, agent):
        return Box(-np.inf, np.inf, (self.env.observation_space(agent).shape[0] + 1,))

    def with_cues(self, seen):
        self.cues = {agent: self.rng.choice([-1, 1]) for agent in seen}
        return {agent: np.float32([*each, self.cues[agent]]) for agent, each in seen.items()}

    def reset(self, seed=None, options=None):
        self.rng = np.random.default_rng(seed)
        seen, infos = self.env.reset(seed=seed)
        return self.with_cues(seen), infos

    def step(self, actions):
        rewards = {agent: np.sign(each[0]) * self.cues[agent] for agent, each in actions.items()}
        seen, _, *rest = self.env.step(actions)
        return self.with_cues(seen), rewards, *rest


class Same(BaseParallelWrapper):
    pass


class Rescaled(BaseParallelWrapper):
    def step(self, actions):
        seen, rewards, *rest = self.env.step(actions)
        return seen, {agent: 1000 * each + 7 for agent, each in rewards.items()}, *rest


class Migrations(BaseParallelWrapper):
    def step(self, actions):
        seen, rewards, *rest = self.env.step(actions)
        slot = self.unwrapped.last_slot
        moved = (slot.snapshot.twin_at != slot.deployment.twin).mean()
        return seen, {agent: each - moved for agent, each in rewards.items()}, *rest


class NoBackhaul(BaseParallelWrapper):
    def step(self, actions):
        seen, rewards, *rest = self.env.step(actions)
        placed = self.unwrapped.last_slot.deployment
        apart = (placed.twin != placed.access).mean()
        return seen, {agent: each - apart for agent, each in rewards.items()}, *rest


class Blurred(BaseParallelWrapper):
    def step(self, actions):
        seen, *rest = self.env.step(actions)
        return {agent: each.round(1) for agent, each in seen.items()}, *rest


class Stubborn(BaseParallelWrapper):
    def step(self, actions):
        return self.env.step(actions | {"station_0": np.ones_like(actions["station_0"])})


def patched(env):
    """A wrapper that is no class, and that a copy of the environment would not carry."""
    step = env.step

    def doubled(actions):
        seen, rewards, *rest = step(actions)
        return seen, {agent: 2 * each for agent, each in rewards.items()}, *rest

    env.step = doubled
    return env


class Budget(BaseParallelWrapper):
    def reset(self, seed=None, options=None):
        self.spent = 0
        return self.env.reset(seed=seed)

    def step(self, actions):
        seen, rewards, *rest = self.env.step(actions)
        self.spent += self.unwrapped.last_slot.deployment.hosts.sum()
        return seen, {a: each - max(0, self.spent - 20) for a, each in rewards.items()}, *rest


def wider(env):
    return type(env)(env.scenario.replace(area_width_m=5000))


class Careless(Ending):
    """It keeps ended agents listed, draws from NumPy's global generator, and has odd attributes."""

    possible_agents = ("a", "b")

    def reset(self, seed=None, options=None):
        self.agents, self.steps = ["a", "b"], 0
        self.options = type("Options", (dict,), {"__getattr__": dict.__getitem__})()
        self.state = {agent: np.ones(1, np.float32) for agent in self.agents}
        return self.state, {}

    def step(self, actions):
        self.steps += 1
        ended = {agent: self.steps == (1 if agent == "a" else 3) for agent in actions}
        rewards = dict.fromkeys(self.agents, 1 + np.random.random() / 100)  # noqa: NPY002
        return self.state, rewards, ended, dict.fromkeys(actions, False), {}


class AvoidFirst(BaseParallelWrapper):
    """Costs 1 more whenever station 0 holds a twin."""

    def step(self, actions):
        seen, rewards, *rest = self.env.step(actions)
        charge = 0 in self.unwrapped.last_slot.deployment.twin
        return seen, {agent: each - charge for agent, each in rewards.items()}, *rest


class Squared(BaseParallelWrapper):
    """Pays each station for the square of its second number, whatever that stands for."""

    def step(self, actions):
        seen, _, *rest = self.env.step(actions)
        return seen, {agent: float(each[1]) ** 2 for agent, each in actions.items()}, *rest
