import gzip
import io
import os
import zipfile
from pathlib import Path

import pytest

from dtmarl.inputs.traces import files
from dtmarl.inputs.traces.read import read_trace

TABLE = "id,time,x,y\na,1,500,0\n"


def sumo(body, options=""):
    return f'<?xml version="1.0"?>\n<!-- {options} -->\n<fcd-export>\n{body}</fcd-export>\n'


@pytest.mark.parametrize(
    ("axes", "a", "b", "c"),
    [("x,y", "13.53", "15.10", "20.00"), ("lon,lat", "13.533884", "13.533909", "13.530000")],
)
def test_table_sumo_xml_and_sumo_csv_agree(read, listed, tiny_chunks, axes, a, b, c):
    table = f"id,time,{axes}\nveh,2,{b},52.5\nped,2,{c},52.5\nveh,1,{a},52.5\n"
    xml = sumo(
        f'<timestep time="0.00"/><timestep time="1.00"><vehicle id="veh" x="{a}" y="52.50"/>'
        f'</timestep><timestep time="2.00"><vehicle id="veh" x="{b}" y="52.50"/>'
        f'<person id="ped" x="{c}" y="52.50"/></timestep>'
    )
    csv = (
        "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n0.00;;;;;;\n"
        f"1.00;veh;{a};52.50;;;\n2.00;veh;{b};52.50;;;\n2.00;;;;ped;{c};52.50\n3.00\n"
    )
    right = [[0, 2, float(c), 52.5], [1, 1, float(a), 52.5], [1, 2, float(b), 52.5]]
    for content in (table, xml, csv, gzip.compress(xml.encode("utf-16"))):
        fixes = read(content)
        assert (listed(fixes), fixes.rows, fixes.dropped) == (right, 3, {})
        assert fixes.in_degrees == (axes == "lon,lat")


def test_a_sumo_person_is_not_the_vehicle_of_the_same_id(read):
    tags = "".join(f'<{tag} id="0" x="500" y="2"/>' for tag in ("vehicle", "person", "container"))
    fixes = read(sumo(f'<timestep time="00:01:00.50">{tags}</timestep>'))
    assert (fixes.vehicles, fixes.rows, fixes.time_s.tolist()) == (2, 3, [60.5, 60.5])


def test_sumos_options_decide_where_nothing_moves(read):
    body = '<timestep time="0"><vehicle id="0" x="13.53" y="52.43"/></timestep>'
    assert read(sumo(body, '<fcd-output.geo value="true"/>')).in_degrees
    assert not read(sumo(body, '<fcd-output value="fcd.xml"/>')).in_degrees


def test_cabspotting_takes_the_id_from_the_file_name(read, listed, capsys):
    folder = {
        "new_b.txt": "37.75134 -122.39488 0 1213084687\n37.75136 -122.39527 1 1213084659\n",
        "new_a.txt.gz": gzip.compress(b"37.5 -122.5 1 1213084000\n"),
        "_cabs.txt": '<cab id="a" updates="1"/>\n',
        "README": "Taxis",
        ".DS_Store": b"\0\0",
        "new_c.txt": "",
    }
    assert listed(read(folder)) == [
        [0, 1213084000, -122.5, 37.5],
        [1, 1213084659, -122.39527, 37.75136],
        [1, 1213084687, -122.39488, 37.75134],
    ]
    assert "skipped 4 " in capsys.readouterr().err


def test_rome_has_the_latitude_first(read, listed):
    fixes = read("156;2014-02-01 00:00:00.739166+01;POINT(41.88 12.48)\n")
    assert listed(fixes) == [[0, 1391209200.739166, 12.48, 41.88]]


def test_t_drive_loses_only_its_repeats_and_unknown_positions(read, listed):
    folder = {"1.txt": "1,2008-02-02 15:36:08,116.5,39.9\r\n" * 2}
    fixes = read({**folder, "2.txt": "2,2008-02-03 10:00:00,0,0\r\n"}, timezone="Asia/Shanghai")
    assert listed(fixes) == [[0, 1201937768, 116.5, 39.9]]
    assert fixes.dropped == {"a repeat of another row": 1, "0,0 for an unknown position": 1}


def test_other_cities_without_a_header_need_their_roles(refusal):
    assert "scenario.trace_columns" in refusal("1,2008-02-02 15:36:08,48.1,11.5\n")


def test_a_damaged_first_row_is_not_taken_for_a_title(refusal):
    assert "line 1" in refusal("37.75\n37.75136 -122.39527 1 1213084659\n" * 2)


def test_files_without_an_id_are_a_vehicle_each(read):
    assert (
        read({"a/1.csv": "t,x,y,speed\n0,500,0,1\n", "b/1.csv": "t,x,y\n0,600,0\n"}).vehicles == 2
    )


def test_each_gpx_track_is_a_device(read, listed):
    point = '<trkpt lat="52.5" lon="{}"><name>p</name><time>1970-01-01T00:00:0{}Z</time></trkpt>'
    gpx = (
        '<gpx xmlns="http://www.topografix.com/GPX/1/1"><metadata><time>2019</time></metadata>'
        f'<wpt lat="1" lon="1"/><trk><name>Run</name><trkseg>{point.format(8, 1)}</trkseg><trkseg>'
        f'{point.format(9, 2)}<trkpt lat="1" lon="1"/></trkseg></trk>'
        f"<trk><name>Run</name><trkseg>{point.format(7, 1)}</trkseg></trk></gpx>"
    )
    fixes = read(gpx)
    assert listed(fixes) == [[0, 1, 8, 52.5], [0, 2, 9, 52.5], [1, 1, 7, 52.5]]
    assert (fixes.rows, fixes.dropped["no time"]) == (5, 1)
    assert read({"a.gpx": gpx, "b.gpx": gpx}).vehicles == 4


def zipped(name, text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(name, text)
    return packed.getvalue()


ENTITY = '<!DOCTYPE gpx [<!ENTITY a "aaaa">]><gpx>&a;</gpx>'
GEO_CSV = "timestep_time;vehicle_id;vehicle_x;vehicle_y\n0;a;13.5338;52.4\n1;a;13.5339;52.4\n"
REFUSED = {
    "entity": (ENTITY, "DOCTYPE"),
    "entity in UTF-16": (ENTITY.encode("utf-16"), "DOCTYPE"),
    "entity in a workbook": (zipped("xl/workbook.xml", ENTITY), "DOCTYPE"),
    "cut XML": (sumo('<timestep time="0">'), "line 4: the XML is damaged"),
    "no y": (sumo('<timestep time="0"><vehicle id="a" x="1"/></timestep>'), "<vehicle> has no y"),
    "kml": ("<kml/>", "is KML"),
    "routes": ("<routes/>", "--fcd-output"),
    "json": ('{"type": "FeatureCollection"}', "GeoJSON"),
    "parquet": (b"PAR1\0\0", "Parquet"),
    "zip": (zipped("README.md", TABLE), "zip archive"),
    "cut gzip": (gzip.compress(TABLE.encode())[:-6], "incomplete gzip"),
    "binary": (b"\x01\x02\x03\x04\x05", "not a text file"),
    "empty": ("\n", "is empty"),
    "empty folder": ({"README.md": "text"}, "holds no trace files"),
    "mixed folder": ({"a": TABLE, "b": "id,time,lon,lat\nb,1,2,3\n"}, "give all files alike"),
    "mixed SUMO": ({"a": GEO_CSV, "b": GEO_CSV.replace("a;13", "b;913")}, "seems to be in degrees"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_read_is_named(refusal, content, message):
    assert message in refusal(content)


def test_options_for_tables_are_refused_for_xml(refusal):
    assert "trace_columns is only for tables" in refusal(sumo(""), columns=["id", "time", "x", "y"])
    assert "trace_time_format is only for tables" in refusal(sumo(""), time_format="s")


def test_limits_hold_before_any_row_is_parsed(refusal, monkeypatch):
    monkeypatch.setattr(files, "MAX_ROWS", 100)
    assert "limit of 100 rows" in refusal({"a": "junk\n" * 60, "b": "junk\n" * 60})
    monkeypatch.setattr(files, "MAX_BYTES", 5000)
    assert "GiB unpacked" in refusal(gzip.compress(b"junk" * 2000))


def test_san_francisco_is_the_same_in_both_layouts(listed):
    folder = os.environ.get("DTMARL_SAN_FRANCISCO")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set DTMARL_SAN_FRANCISCO to a folder with Cabspotting's cabs.csv and raw/")
    merged, raw = (read_trace(str(Path(folder, name))) for name in ("cabs.csv", "raw"))
    assert (merged.vehicles, raw.vehicles) == (436, 30)
    assert listed(raw) == listed(merged)[: raw.rows]
