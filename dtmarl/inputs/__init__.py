"""Readers for the files that users bring.

scenarios.py  `load_scenario`
layout.py     puts the station and device tables into one area
plane.py      that area on the map; region.py, the box that a user cuts out
sites/        reads one such table
traces/       reads a mobility trace's fixes; visits.py cuts them to the area
kept_trace.py a folder's copy of that
crs.py        other coordinate systems; degrees.py, latitudes and longitudes
packed.py     opens a file, compressed or not; formats.py tells what it holds
tables/       the one reader of tables; markup.py, of XML; numerals.py, of one number
snapshots.py  the input of `dtmarl decide`; documents.py splits a file into JSON values
"""

__all__: list[str] = []
