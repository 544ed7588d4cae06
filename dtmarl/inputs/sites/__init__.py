"""One table of stations or of devices.

reader.py         `read_sites`: reads in batches, keeps the region, and applies the limits
thinning.py       merges the rows of a site, and samples stations
headers.py        finds the header of a text or a workbook
json_features.py  GeoJSON and its relatives; xml_features.py, KML and OSM; gis.py, what GDAL reads
positions.py      chooses the position's columns, and converts them to metres or degrees
quantities.py     the optional columns
checks.py         tables and rows that may not be what they are read as
"""

from dtmarl.inputs.sites.reader import read_sites
from dtmarl.inputs.sites.table import Sites

__all__ = ["Sites", "read_sites"]
