"""`dtmarl reproduce`: redraw the paper's figures, and test its claims against measurements.

plan.py              the settings
stages.py            runs the measurements, and chunks.py splits them into Ray tasks
tradeoffs.py         those for the figures of latency against energy and freshness
folder.py            saves finished work, so that a reproduction can be resumed
results.py           the measurements, and the table behind each figure of figures.py
placement_claims.py  the claims about placement, each with its test
update_claims.py     the claims about update scheduling
verdicts.py          the rules that turn tests into verdicts
report.py            writes the files and report.html
"""

__all__: list[str] = []
