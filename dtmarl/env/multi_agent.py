"""RLlib's `MultiAgentEnv` as a PettingZoo parallel environment."""

from typing import Any

from pettingzoo import ParallelEnv

from dtmarl.errors import UserError


def as_pettingzoo(env: Any) -> Any:
    """Any other environment stays as it is. The class is known by name, as Ray is slow to load."""
    is_rllibs = any(each.__name__ == "MultiAgentEnv" for each in type(env).__mro__)
    return FromMultiAgentEnv(env) if is_rllibs else env


class FromMultiAgentEnv(ParallelEnv):
    """The agents in play are those that got an observation and have not ended."""

    metadata = {"name": "multi_agent_env"}  # noqa: RUF012

    def __init__(self, env: Any) -> None:
        self.env, self.agents = env, list[Any]()
        listed = env.possible_agents or env.agents or env.action_spaces
        self.possible_agents = list(listed or sorted(getattr(env, "_agent_ids", ()), key=str))
        if not self.possible_agents:
            raise UserError(f"{type(env).__name__} must list its possible_agents")

    @property
    def unwrapped(self) -> Any:
        return self.env

    def observation_space(self, agent: Any) -> Any:
        return self.env.get_observation_space(agent)

    def action_space(self, agent: Any) -> Any:
        return self.env.get_action_space(agent)

    def reset(self, seed: int | None = None, options: Any = None) -> Any:
        self._seen, infos = self.env.reset(seed=seed, options=options)
        self.agents, self._waiting = list(self._seen), set[Any]()
        return self._seen, self._by_agent(infos, self.agents)

    def step(self, actions: dict[Any, Any]) -> Any:
        seen, rewards, *ends, infos = self.env.step(actions)
        if back := self._waiting & seen.keys():
            raise UserError(
                f"{min(back, key=str)} acts only in some steps, but here all agents act at once. "
                "Give it an observation in every step, with an action_mask that allows only waiting"
            )
        agents = list(dict.fromkeys([*self.agents, *seen]))
        terminated, truncated = (
            {agent: bool(each.get(agent) or each.get("__all__")) for agent in agents}
            for each in ends
        )
        going_on = [agent for agent in agents if not (terminated[agent] or truncated[agent])]
        self._waiting |= {agent for agent in going_on if agent not in seen}
        self.agents = [agent for agent in going_on if agent in seen]
        # RLlib lets an episode end without last observations; those before then stand in.
        self._seen = {
            agent: seen[agent] if agent in seen else self._seen[agent] for agent in agents
        }
        paid = dict.fromkeys(agents, 0.0) | rewards
        return self._seen, paid, terminated, truncated, self._by_agent(infos, agents)

    def state(self) -> Any:
        return self.env.state()

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def _by_agent(self, infos: Any, agents: list[Any]) -> dict[Any, Any]:
        return {agent: {**infos.get("__common__", {}), **infos.get(agent, {})} for agent in agents}
