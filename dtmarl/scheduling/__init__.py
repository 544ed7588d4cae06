"""Update scheduling for devices that share a station, which hears only one of them in a slot.

The paper states that constraint in Section II, but schedules each device alone. With it, the
problem is a restless multi-armed bandit. With interference between cells, it is a game.

links.py         the input: a placement policy gives each slot's links
uplink.py        the simulator, which `simulate`, the environment and training all use
schedulers.py    Whittle index, round robin, max-age, and a user's own
coordinated.py   the baselines that know of interference, and their tuning
observations.py  what a station knows
env.py           the stations as agents: in batches, and as a PettingZoo environment
contention.py    the table of Whittle indices
bound.py         a lower bound on any scheduler's cost, by Lagrangian relaxation
multipliers.py   the search for that bound's Lagrange multipliers

Shapes: T slots, N runs, K devices, B stations and P powers. `aoci/mdp.py` explains (A, D, V).
"""

__all__: list[str] = []
