"""Mobility traces: where each vehicle was, and when.

read.py       `read_trace`
files.py      the files of a trace, their size limits, and their text in chunks
markup.py     blocks of rows from SUMO's XML and from GPX
tables.py     blocks of rows from a table; delimited.py and workbook.py supply its cells
layouts.py    where a table's data starts and what its columns hold; header.py reads titles
blocks.py     such a block, still as text
numbers.py    columns of numbers; times.py, of times; dates.py and date_forms.py, of dates
fixes.py      sorts the rows and drops repeats; axes.py tells degrees from metres
"""

__all__: list[str] = []
