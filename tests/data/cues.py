"""Variants of one game, each with a habit of real environments.

Two agents each see a cue from 0 to 2, and earn 1 for naming it. In ten steps the best return is 10.
"""

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv
from ray.rllib.env.multi_agent_env import MultiAgentEnv


class Cues(ParallelEnv):
    metadata = {"name": "cues"}  # noqa: RUF012
    possible_agents = ("a_0", "a_1")
    seen, acted = spaces.Box(0, 2, (1,)), spaces.Discrete(3)

    def __init__(self, length=10, render_mode=None):
        self.length, self.render_mode = length, render_mode

    def observation_space(self, agent):
        return self.seen

    def action_space(self, agent):
        return self.acted

    def see(self, agent):
        return np.float32([self.cues[agent]])

    def tell(self, agent):
        return {"cue": self.cues[agent]}

    def pay(self, agent, action):
        return action == self.cues[agent]

    def draw(self):
        self.cues = {agent: int(self.rng.integers(3)) for agent in self.possible_agents}

    def show(self, agents):
        return {a: self.see(a) for a in agents}, {a: self.tell(a) for a in agents}

    def reset(self, seed=None, options=None):
        self.rng, self.steps = np.random.default_rng(seed), 0
        self.agents = list(self.possible_agents)
        self.draw()
        return self.show(self.agents)

    def step(self, actions):
        assert all(self.acted.contains(each) for each in actions.values()), actions
        rewards = {agent: float(self.pay(agent, each)) for agent, each in actions.items()}
        self.steps += 1
        self.draw()
        self.agents = self.agents if self.steps < self.length else []
        seen, infos = self.show(actions)
        ends = dict.fromkeys(actions, False), dict.fromkeys(actions, not self.agents)
        return seen, rewards, *ends, infos

    def render(self):
        if self.render_mode == "rgb_array":
            return np.full((8, 12, 3), 20 * self.steps, np.uint8)
        return None


class Blind(Cues):
    def render(self):
        return None


class Multi(Cues):
    acted = spaces.MultiDiscrete([3, 2], start=[1, 0])

    def pay(self, agent, action):
        return list(action) == [self.cues[agent] + 1, 1]


class Bits(Cues):
    acted = spaces.MultiBinary(2)

    def pay(self, agent, action):
        return action[0] + 2 * action[1] == self.cues[agent]


class Hybrid(Cues):
    acted = spaces.Dict(server=spaces.Discrete(3), power=spaces.Tuple([spaces.Box(2, 4, (1,))]))

    def pay(self, agent, action):
        return action["server"] == self.cues[agent] and action["power"][0][0] > 3.2


class AtLeast(Cues):
    acted, wanted = spaces.Box(5, np.inf, (1,)), 6

    def pay(self, agent, action):
        return 1 - abs(action[0] - self.wanted - self.cues[agent])


class AtMost(AtLeast):
    acted, wanted = spaces.Box(-np.inf, -5, (1,)), -8


class Huge(AtLeast):
    acted, wanted = spaces.Box(np.finfo("f").min, np.finfo("f").max, (1,)), 0


class Masked(Cues):
    """From the step `first` on, the cue itself is forbidden, and the choice after it pays half."""

    def __init__(self, first=0, key="action_mask"):
        super().__init__()
        self.first, self.key = first, key

    def mask(self, agent):
        return np.int8([self.steps < self.first or each != self.cues[agent] for each in range(3)])

    def tell(self, agent):
        return {self.key: self.mask(agent)} if self.steps >= self.first else {}

    def pay(self, agent, action):
        assert self.mask(agent)[action], "a forbidden action was played"
        return (1, 0.5, 0)[(action - self.cues[agent]) % 3]


class MaskSeen(Masked):
    seen = spaces.Dict(obs=Cues.seen, mask=spaces.MultiBinary(3))

    def see(self, agent):
        return {"obs": super().see(agent), "mask": self.mask(agent)}

    def tell(self, agent):
        return {}


class MaskedHybrid(Masked):
    acted = Hybrid.acted

    def tell(self, agent):
        return {"action_mask": {"server": self.mask(agent)}}

    def pay(self, agent, action):
        return super().pay(agent, action["server"])


class WrongMask(Cues):
    def tell(self, agent):
        return {"action_mask": [1, 0]}


class Recall(Cues):
    """The cue shows only in the first step, and is asked for only in the last."""

    seen = spaces.Box(0, 1, (3,))

    def draw(self):
        if self.steps == 0:
            super().draw()

    def see(self, agent):
        return np.eye(3, dtype="f")[self.cues[agent]] * (self.steps == 0)

    def pay(self, agent, action):
        return 10 * (self.steps == self.length - 1 and action == self.cues[agent])


class Alternate(Cues):
    """Nothing shows, and 1 pays only after a 0. Greedy play earns 1 at most, a fair coin 5.25."""

    acted = spaces.Discrete(2)

    def see(self, agent):
        return np.zeros(1, "f")

    def reset(self, seed=None, options=None):
        self.length, self.last = 20, dict.fromkeys(self.possible_agents, 0)
        return super().reset(seed)

    def pay(self, agent, action):
        before, self.last[agent] = self.last[agent], action
        return action > before


class Rivals(Cues):
    """Perfect play gives 10 and -20, a mean below that of random play."""

    possible_agents = ("attacker", "defender")

    def step(self, actions):
        seen, rewards, *rest = super().step(actions)
        return seen, rewards | {"defender": rewards["defender"] - 3 * rewards["attacker"]}, *rest


class OneWorld(Cues):
    def draw(self):
        OneWorld.cues = {agent: int(self.rng.integers(3)) for agent in self.possible_agents}


class OneAtATime(Cues):
    is_open = False

    def __init__(self):
        super().__init__()
        if OneAtATime.is_open:
            raise RuntimeError("the simulator is already running")
        OneAtATime.is_open = True

    def close(self):
        OneAtATime.is_open = False


class GlobalDraws(Cues):
    def draw(self):
        self.cues = {a: int(np.random.randint(3)) for a in self.possible_agents}  # noqa: NPY002


class Unseeded(Cues):
    def reset(self, seed=None, options=None):
        return super().reset()


class Timestamp(Cues):
    seen = spaces.Box(0, 2e9, (1,), np.float64)

    def see(self, agent):
        return np.array([1.7e9 + 10 * self.cues[agent]])


class Tiny(Cues):
    def pay(self, agent, action):
        return 1e-9 * super().pay(agent, action)


class Image(Cues):
    seen = spaces.Box(0, 255, (84, 84, 3), np.uint8)

    def see(self, agent):
        return np.full((84, 84, 3), self.cues[agent], np.uint8)


class NoLastObservation(Cues):
    def step(self, actions):
        seen, *rest = super().step(actions)
        return {agent: seen[agent] for agent in self.agents}, *rest


class ForRllib(MultiAgentEnv):
    """It ends by `__all__` alone. With `turns`, the second agent sits out every other step."""

    def __init__(self, config=None, turns=False):
        self.game, self.turns = Cues(), turns
        self.possible_agents = list(Cues.possible_agents)
        self.observation_spaces = dict.fromkeys(self.possible_agents, Cues.seen)
        self.action_spaces = dict.fromkeys(self.possible_agents, Cues.acted)
        super().__init__()

    def reset(self, *, seed=None, options=None):
        return self.game.reset(seed)

    def step(self, actions):
        _, rewards, *_ = self.game.step(actions)
        seen, _ = self.game.show(self.game.agents[: 1 if self.turns and self.game.steps % 2 else 2])
        infos = {"__common__": {"load": 7}}
        return seen, rewards, {"__all__": False}, {"__all__": not self.game.agents}, infos


class ManyRivals(Cues):
    possible_agents = tuple(f"a_{number}" for number in range(6))

    def step(self, actions):
        seen, rewards, *rest = super().step(actions)
        return seen, {a: each - np.mean([*rewards.values()]) for a, each in rewards.items()}, *rest


class DrawnWhenBuilt(Cues):
    def __init__(self):
        super().__init__()
        self.bonus = np.random.default_rng().random()

    def pay(self, agent, action):
        return self.bonus + super().pay(agent, action)
