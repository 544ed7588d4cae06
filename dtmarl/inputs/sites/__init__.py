"""One table of stations or of devices.

reader.py         `read_sites`: reads in batches, keeps the region, and applies the limits
thinning.py       merges the rows of a site, and samples stations
sources.py        opens any format as a table; headers.py finds the header of text or a sheet
json_features.py  GeoJSON and its relatives; gis.py, what GDAL reads; gis_markup.py, KML and OSM
positions.py      chooses the position's columns, from columns.py, split_angles.py and joined.py
points.py         turns their cells into points; numbers.py, cells into numbers
quantities.py     the optional columns
doubts.py         tables that may not be what they are read as; row_checks.py, such rows
"""

from dtmarl.inputs.sites.reader import read_sites
from dtmarl.inputs.sites.table import Sites

__all__ = ["Sites", "read_sites"]
