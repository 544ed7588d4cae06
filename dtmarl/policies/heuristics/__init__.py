"""Placement heuristics, which need no training.

simple.py        the paper's baselines, `nearest` and `random`
migration.py     `never_migrate` and `always_migrate`
hindsight.py     `hindsight`, which plans a whole episode
greedy.py        `greedy`
annealing.py     `anneal`, which needs only the cost's values
local_search.py  `local_search`, `local_search_scaled` and `+polish`, built from the next three
device_moves.py  moves of devices and twins: singly, in pairs and in ejection chains
host_moves.py    opening, closing and swapping hosts
perturbation.py  random perturbations, to escape local optima
problem.py       the cost as a quadratic assignment, on which the searches and `exact` work
"""

__all__: list[str] = []
