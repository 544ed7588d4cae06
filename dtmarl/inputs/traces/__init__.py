"""Mobility traces: where each vehicle was, and when.

read.py     `read_trace`
files.py    the files of a trace, and their size limits
markup.py   batches of rows from SUMO's XML and from GPX
tables.py   batches of rows from a table; layouts.py finds where it starts and what it holds
roles.py    the titles of ids and times
columns.py  what the columns of such a batch hold
times.py    columns of times; dates.py, of dates
fixes.py    sorts the rows and drops repeats; units.py finds their units
"""

__all__: list[str] = []
