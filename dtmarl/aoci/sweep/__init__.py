"""`dtmarl aoci`: the update policies over a grid of p_s, omega and C.

grid.py    solves and evaluates one batch of grid points
run.py     runs the batches as Ray tasks, and saves each, so that a sweep can be resumed
report.py  writes the results, with tables.py and plots.py
"""

__all__: list[str] = []
