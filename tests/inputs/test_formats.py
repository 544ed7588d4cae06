import bz2
import gzip
import io
import json
import lzma
import sqlite3
import struct
import sys
import zipfile
from contextlib import closing

import numpy as np
import openpyxl
import pyogrio.raw
import pytest

from dtmarl import UserError
from dtmarl.inputs import packed
from dtmarl.inputs.sites import read_sites
from dtmarl.network.layout import TableKeys
from dtmarl.storage import text

POINTS = [[8.6611, 50.1012], [8.6745, 50.1093]]
MERCATOR = [[964149.24, 6463820.38], [965640.92, 6465226.24]]
TABLE = b"lon,lat\n8.6611,50.1012\n8.6745,50.1093\n"
PLACES = """
<Folder><Placemark><name>é</name><styleUrl>other.kml#a</styleUrl>
<ExtendedData><Data name="capacity"><value>4</value></Data></ExtendedData>
<Point><coordinates> 8.6611, 50.1012 </coordinates></Point></Placemark></Folder>
<Folder><Folder><Placemark><ExtendedData><SchemaData schemaUrl="#s">
<SimpleData name="capacity">7</SimpleData></SchemaData></ExtendedData>
<MultiGeometry><Point><coordinates>8.6745,50.1093,12</coordinates></Point></MultiGeometry>
</Placemark></Folder></Folder>"""


def kml(body, prolog=""):
    return f'{prolog}<kml xmlns="http://earth.google.com/kml/2.1"><Document>{body}</Document></kml>'


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def layer(path, points, crs, **options):
    shapes = np.array([struct.pack("<BI2d", 1, 1, *point) for point in points], dtype=object)
    capacity = [np.array([4, 7])]
    pyogrio.raw.write(
        path, shapes, capacity, ["capacity"], geometry_type="Point", crs=crs, **options
    )
    return path


def check(path, capacity=None, **keys):
    sites = read_sites(path, "stations", TableKeys(**keys))
    np.testing.assert_allclose(sites.points, POINTS, atol=1e-6, rtol=0)
    assert (sites.quantities["capacity"].tolist() if sites.quantities else None) == capacity


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda data: zipped({"a/s.csv": data, "README.txt": "", "__MACOSX/a/._s.csv": ""}),
        lambda data: gzip.compress(zipped({"s.csv": data})),
    ],
)
def test_a_packed_table_is_read(write, pack):
    check(write("s", pack(TABLE)))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"s.csv": data})])
def test_unpacking_has_a_limit(write, monkeypatch, pack):
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(UserError, match="unpacks to more than the limit"):
        read_sites(write("s", pack(TABLE + b"\n" * 20_000)), "stations")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("block", [17, 18, 19, 20])
def test_text_may_break_anywhere_between_blocks(monkeypatch, encoding, block):
    monkeypatch.setattr(text, "_BLOCK_BYTES", block)
    stream = io.BytesIO(("name,lat,lon\r\n" * 3 + "é°,1,2\r\n" * 9).encode(encoding))
    assert "".join(text.text_blocks(stream, "f")) == "name,lat,lon\n" * 3 + "é°,1,2\n" * 9


def test_kml_is_read_from_all_folders_with_its_data(write):
    check(write("a!b.kml", kml(PLACES).encode("utf-16")), [4, 7])
    check(write("s.kmz", zipped({"doc.kml": kml(PLACES), "files/icon.gif": ""})), [4, 7])


@pytest.mark.parametrize("name", ["s.gpkg", "s.shp"])
def test_a_layer_is_converted_from_its_own_system(tmp_path, name):
    check(layer(tmp_path / name, MERCATOR, "EPSG:3857"), [4, 7])


def test_a_shapefile_may_be_zipped_and_may_lack_its_system(tmp_path, write):
    path = layer(tmp_path / "s.shp", MERCATOR, "EPSG:3857")
    parts = {f"GIS/{each.name.upper()}": each.read_bytes() for each in tmp_path.iterdir()}
    check(write("all.zip", zipped(parts)), [4, 7])
    path.with_suffix(".prj").unlink()
    check(path, [4, 7], stations_crs="EPSG:3857")
    path.with_suffix(".dbf").unlink()
    with pytest.raises(UserError, match=r"needs its \.dbf"):
        check(path)


def test_one_of_several_layers_is_chosen_by_its_name(tmp_path):
    path = layer(tmp_path / "s.gpkg", POINTS[::-1], "EPSG:4326", layer="other")
    layer(path, POINTS, "EPSG:4326", layer="Stations")
    check(path, [4, 7])
    with pytest.raises(UserError, match="several layers"):
        read_sites(path, "devices")


def test_a_geopackage_cannot_run_its_own_sql(tmp_path):
    path = layer(tmp_path / "s.gpkg", POINTS, "EPSG:4326", layer="masts")
    with closing(sqlite3.connect(path)) as database:
        database.executescript("DROP TABLE masts; CREATE VIEW masts AS SELECT 1 AS geom")
    with pytest.raises(UserError, match="'masts' is a view"):
        check(path)


def test_a_source_hidden_in_a_comment_is_not_opened(write):
    other = write("other.csv", "WKT\nPOINT(1 2)")
    source = f"<OGRVRTLayer name='other'><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>"
    check(
        write("s.kml", kml(PLACES, f"<!--<OGRVRTDataSource>{source}</OGRVRTDataSource>-->")), [4, 7]
    )


def test_osm_gives_its_tagged_nodes_and_reports_its_ways(write, capsys):
    tag = '<tag k="capacity" v="90"/>'
    nodes = (
        f'<node id="9" lon="8.6611" lat="50.1012">{tag}</node><node id="3" lon="1" lat="1"/>'
        f'<node id="4" action="delete" lon="2" lat="2">{tag}</node>'
        f'<node id="-2" lon="8.6745" lat="50.1093">{tag}</node><way id="5"><nd ref="3"/></way>'
    )
    check(write("s.osm", f"<osm>{nodes}</osm>"))
    assert "not its 1 ways" in capsys.readouterr().err


def test_kml_and_osm_xml_need_no_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    check(write("s.kml", kml(PLACES)), [4, 7])
    nodes = "".join(
        f'<node lon="{lon}" lat="{lat}"><tag k="{key}" v="1"/></node>'
        for (lon, lat), key in zip([*POINTS, [1, 1]], ["man_made", "note", "source"], strict=True)
    )
    check(write("s.osm", f"<osm>{nodes}</osm>"))


def test_a_placemark_gives_each_of_its_points_unless_it_has_other_shapes(write):
    points = "".join(f"<Point><coordinates>{x},{y}</coordinates></Point>" for x, y in POINTS)
    place = "<Placemark><MultiGeometry>{}</MultiGeometry></Placemark>"
    check(write("s.kml", kml(place.format(points))))
    with pytest.raises(UserError, match="feature 1: it is a Polygon"):
        check(write("s.kml", kml(place.format(points + "<Polygon/>"))))


def test_overpass_gives_the_centres_of_ways_but_not_their_corners(write):
    elements = [
        {"type": "node", "id": 1, "lon": 8.6611, "lat": 50.1012},
        {"type": "way", "nodes": [2], "center": {"lon": 8.6745, "lat": 50.1093}},
        {"type": "node", "id": 2, "lon": 1, "lat": 1},
    ]
    check(write("s.json", json.dumps({"elements": elements})))


def test_features_that_are_no_points_can_be_skipped(write):
    line = "<Placemark><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark>"
    empty = "<Placemark/><Placemark><Point><coordinates/></Point></Placemark>"
    path = write("s.kml", kml(PLACES + line + empty))
    with pytest.raises(UserError, match="feature 3: it is a LineString"):
        check(path)
    check(path, [4, 7], skip_rows_without_position=True)


def test_a_workbook_with_entities_is_refused(write):
    openpyxl.Workbook().save(data := io.BytesIO())
    with zipfile.ZipFile(data) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    parts["xl/worksheets/sheet1.xml"] = '<!DOCTYPE a [<!ENTITY b "c">]><worksheet/>'
    with pytest.raises(UserError, match="XML entities"):
        check(write("s.xlsx", zipped(parts)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (kml(PLACES, '<!DOCTYPE kml [<!ENTITY a "b">]>'), "XML entities"),
        ('<!DOCTYPE osm SYSTEM "other.dtd"><osm/>', "XML entities"),
        (kml("<NetworkLink><Link><href>other.kml</href></Link></NetworkLink>"), "not followed"),
        (kml(PLACES.replace("8.6611, 50.1012", "8,6611,50,1012")), "line 4: the coordinates"),
        (kml(PLACES)[:-9], "not valid XML"),
        (kml(""), "lists no stations"),
        ('<osm><node id="1" lat="50,1" lon="8,6"/></osm>', "decimal point"),
        ("<OGRVRTDataSource/>", "a GDAL VRT file"),
        ('{"type": "Topology"}', "TopoJSON"),
        ('{"elements": [], "remark": "runtime error: timed out"}', "incomplete"),
        ("<!DOCTYPE html><html></html>", "a web page"),
        (b"PAR1\x15\x04", "a Parquet file"),
        (b"%PDF-1.7", "a PDF"),
        (b"SQLite format 3\x00" + bytes(99), "an SQLite database"),
        (b"\x00\x00\x00\x0d\x0a\x09OSMHeader", "not readable as OSM PBF"),
        (zipped({"content.xml": ""}), "OpenDocument"),
        (zipped({"a.csv": TABLE, "b.csv": TABLE}), r"2 data files \(a.csv, b.csv\)"),
        (gzip.compress(TABLE)[:-9], "damaged or cut short"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 30 else "",
)
def test_a_file_that_cannot_be_read_is_named(write, content, message):
    with pytest.raises(UserError, match=message):
        read_sites(write("s", content), "stations")
