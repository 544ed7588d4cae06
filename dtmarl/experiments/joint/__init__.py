"""`dtmarl simulate`: placement and update scheduling, simulated together.

simulation.py  the settings and the main loop
on_workers.py  the same loop, spread over Ray workers
summary.py     the tables
plots.py       the figures
"""

__all__: list[str] = []
