"""What a deployment costs: minus the reward. Every reported figure comes from here.

cost.py       the objective: latency, operating cost, energy and missed deadlines. Start here
freshness.py  its term for the cost of scheduling updates
plugin.py     a user's own objective, and the checks on each of its answers
probe.py      trying an objective out before a long job
measures.py   the columns that tables report
"""

__all__: list[str] = []
