"""Playing episodes on Ray workers, with the results that one process would give.

pool.py       starts Ray when it is needed, hands out the pieces and shows what they printed
piece.py      one piece of work, and what a worker does with it
splitting.py  which policies may play in pieces, and how large those are
"""

__all__: list[str] = []
