"""What a file holds, by its first bytes. Names and extensions are too often wrong."""

import re

from dtmarl.errors import UserError
from dtmarl.storage.text import first_characters

HEAD_BYTES = 8192

_SIGNATURES = {
    rb"\x1f\x8b": "gzip",
    rb"BZh\d1AY&SY": "bzip2",
    rb"\xfd7zXZ\x00": "xz",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"SQLite format 3\x00.{52}GP": "GeoPackage",
    rb"\x00\x00\x27\x0a": "Shapefile",
    rb"\x00\x00\x00.\x0a\x09OSMHeader": "OSM PBF",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": "an Access database",
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\x00\x00": "a dBASE table (give its .shp)",
    rb"PAR1[\x00\x15]": "a Parquet file",
    rb"[\x0c\x0e].{7}\.FIT": "a Garmin FIT file",
    rb"ARROW1\x00|FEA1\x00": "an Arrow file",
    rb"fgb\x03": "a FlatGeobuf file",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF or NetCDF file",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "an image",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb".{257}ustar[\x00 ][\x000 ]": "a tar archive",
    rb"!table\s": "a MapInfo table",
    rb"(?i:version) \d+\s+(?i:charset)": "a MapInfo MIF file",
}
_ANY_SIGNATURE = re.compile(b"|".join(_SIGNATURES), re.DOTALL)  # quick for a folder of many files
_TEXTS = {
    r"(//.*\s+)?((\[\s*)?\{\s*(\"|\}|$)|\[\s*\[)": "JSON",
    r"version https://git-lfs": "a Git LFS pointer",
    r"\$G[A-Z]{4},": "an NMEA log",
    r"(#.*+\s++)*+(\$(node_\(|ns_ |god_ )|set god_)": "an ns-2 movement file",
}
_OTHER_SUMO = "another SUMO file than the one that --fcd-output writes"
_XML_ROOTS = {
    "kml": "KML",
    "osm": "OSM XML",
    "gpx": "a GPX track",
    "fcd-export": "a SUMO trace",
    "html": "a web page",
    "table": "a web page",
    "workbook": "an Excel 2003 XML file",
    "featurecollection": "a GML file",
    "ogrvrtdatasource": "a GDAL VRT file, which refers to other sources",
    "trainingcenterdatabase": "a Garmin TCX file",
    **dict.fromkeys(("net", "routes", "tripinfos", "netstate"), _OTHER_SUMO),
    **dict.fromkeys(("configuration", "sumoconfiguration"), _OTHER_SUMO),
}
# By a word in the format's name.
_ADVICE = {
    "archive": "unpack it",
    "LFS": "fetch the file that it stands for, with `git lfs pull`",
    "web page": "download the file itself",
}


def format_of(head: bytes) -> str:
    """A short name, such as "text" or "JSON", if it has a reader; else words for a message."""
    if _ANY_SIGNATURE.match(head):
        return next(name for start, name in _SIGNATURES.items() if re.match(start, head, re.DOTALL))
    text = first_characters(head)
    if not text and len(head) < HEAD_BYTES:
        return "empty"
    for start, name in _TEXTS.items():
        if re.match(start, text):
            return name
    if text.startswith("<"):
        root = re.search(r"<(?:\w+:)?(\w[\w-]*)", re.sub(r"(?s)<!--.*?(-->|$)", "", text))
        is_known = root and root[1].lower() in _XML_ROOTS
        # Some tables have titles such as <id>,<time>.
        if is_known or re.match(r"<[?!]|<\w[^>]*>\s*<", text):
            return xml_format(root[1]) if root else "an XML file"
    return "text"


def xml_format(root: str) -> str:
    """The format of XML that has this root element."""
    return _XML_ROOTS.get(root.lower(), f"an XML file of <{root}>")


def not_read(name: str, format: str, readable: str) -> UserError:
    """The refusal of a file in some other format than the `readable` ones."""
    if format == "empty":
        return UserError(f"{name} is empty")
    advice = next((way for word, way in _ADVICE.items() if word in format), None)
    advice = advice or f"save it as {readable}"
    format = "JSON or GeoJSON" if format == "JSON" else format
    return UserError(f"{name} is {format}; that format is not read here, so {advice}")
