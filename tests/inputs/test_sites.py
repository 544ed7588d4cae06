import json
import re
import struct

import numpy as np
import openpyxl
import pytest

from dtmarl import UserError
from dtmarl.inputs.sites import read_sites

POINTS = [[144.975, -37.815], [144.95, -37.8]]


@pytest.fixture
def read(tmp_path):
    def read(text, side="stations", encoding="utf-8"):
        (tmp_path / "sites.csv").write_text(text, encoding=encoding)
        return read_sites(tmp_path / "sites.csv", side)

    return read


def point(coordinates):
    return {"type": "Point", "coordinates": coordinates}


def collection(*geometries, **members):
    features = [
        {"type": "Feature", "geometry": geometry, "properties": {"cpu_ghz": 5, "lat": 0}}
        for geometry in geometries
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp850"])
@pytest.mark.parametrize(
    "text",
    [
        "lat,LNG\n-37.815,144.975\n-37.8,144.95",
        "Sites, 2024\n\nLongitude (deg);Nom;Latitude (°N)\n144,975;é;-37,815\n;;\n144,95;b;-37,8",
        "By latitude, longitude\nsiteLat,siteLon\n37.815 S,144.975°E\nS37.8,E 144.95",
        "lat\tlon\n37°48'54\"S\t144°58'30\"E\n-37 48 0\t144:57",
        'id,lat,long,long name\n#1,-37.815,144.975,"a, b"\n# moved\n#2,-37.8,144.95,c;d',
        "lat,lon\n-37.815,144.975\nlat,lon\n-37.8,144.95",
        "x (deg) | y (deg)\n144.975 | -37.815\n144.95 | -37.8",
        "x,y,lat,lon,lat_error\n1,2,-37.815,144.975,5\n3,4,-37.8,144.95,5",
        collection(*({"type": "Point", "coordinates": [*point, 30]} for point in POINTS)),
        json.dumps({"type": "MultiPoint", "coordinates": POINTS}),
        "Sitelat,Sitelng,Antennaht\n-37.815,144.975,9\n-37.8,144.95,9",
        "Latitud;Longitud\n-37,815;144,975\n-37,8;144,95",
        "LAT_DD83,LONG_DD83,LAT_ERR,LONG_ERR\n-37.815,144.975,1,1\n-37.8,144.95,1,1",
        "lat,lon,lat_min,lat_max,lon_min,lon_max\n-37.815,144.975,1,2,3,4\n-37.8,144.95,1,2,3,4",
        "lat,lat_dir,lon,lon_dir\n37.815,S,144.975,E\n37.8,south,144.95,E",
        "lat,,lon,\n37.815,S,144.975,E\n37.8,S,144.95,E",
        "lat_deg,lat_min,side,lon_deg,lon_min\n37,48.9,S,144,58.5\n37,48,S,144,57",
        "lat,facing,lon\n-37.815,N,144.975\n-37.8,N,144.95",
        "LATD,LATM,LATS,LOND,LONM,LONS\n-37,48,54,144,58,30\n-37,48,0,144,57,0",
        "SID_LAT_N_S,SID_LAT_DEG,SID_LAT_MIN,SID_LONG_E_W,SID_LONG_DEG,SID_LONG_MIN\n"
        "S,37,48.9,E,144,58.5\nS,37,48,E,144,57",
        "lat_deg,lat_min,lon_deg,lon_min,Latitude(Deg) 2,Longitude(Deg) 2\n"
        "37,48,144,58,-37.815,144.975\n37,48,144,57,-37.8,144.95",
        "CO|REG|A1|1|2|T|37|48|54.0|S|136134|144|58|30.0|E|521910||\n"
        "CO|REG|A2|3|4|T|37|48|0.0|S|136080|144|57|0.0|E|521820||",
        "Breite;Laenge\n37S4854;144E5830\n37S48'00;144E5700",
        "lat,lon\n374854S,1445830E\n37-48-00.0S,144d57m0sE",
        'Sites\nid,"lat,lon"\n1,"-37.815,144.975"\n2,"(-37.8, 144.95)"',
        "id;LngLat\n1;144,975 / -37,815\n2;[144.95, -37.8]",
        "id;location\n1;-37.815, 144.975\n2;-37.8 144.95",
        "id,where\n1,37.815 S 144.975 E\n2,E144.95 S37.8",
        "WKT\nPOINT Z (144.975 -37.815 3)\nMULTIPOINT((144.95 -37.8))",
        "id;shape\n" + "\n".join(f"1;{json.dumps(point(each))}" for each in POINTS),
        "id,the_geom\n"
        + "\n".join(f"1,{struct.pack('<BII2d', 1, 0x20000001, 4326, *p).hex()}" for p in POINTS),
        "X,Y,the_geom\n16138493,-4553326,POINT(144.975 -37.815)\n"
        "16135710,-4551212,POINT(144.95 -37.8)",
        json.dumps({"sites": [{"lng": lon, "lat": lat} for lon, lat in POINTS]}),
        json.dumps(
            {
                "spatialReference": {"wkid": 4326},
                "features": [{"geometry": {"x": x, "y": y}} for x, y in POINTS],
            }
        ),
    ],
    ids=lambda text: ascii(text[:30]),
)
def test_exports_from_other_programs_give_the_same_positions(read, text, encoding):
    sites = read(text, encoding=encoding)
    assert sites.in_degrees
    np.testing.assert_allclose(sites.points, POINTS, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1500,250",
        "Y (km);X (km)\n0,25;1,5",
        "Easting Northing\n1500 250",
        "Hochwert;Rechtswert\n250;1500",
        "id,geom\n1,POINT(1500 250)",
        "x_m,y_m,cell_lat,cell_lon\n1500,250,48.1,11.5",
    ],
)
def test_lengths_come_out_in_metres(read, text):
    sites = read(text)
    assert (sites.in_degrees, sites.points.tolist()) == (False, [[1500, 250]])


@pytest.mark.parametrize(
    "titles", ["Широта,Долгота", "纬度,经度", "Szer geogr,Dł geogr", "위도,경도"]
)
def test_titles_may_be_in_other_scripts(read, titles):
    assert read(f"{titles}\n-37.815,144.975").points.tolist() == POINTS[:1]


def test_a_letter_between_degrees_and_minutes_is_no_exponent(read):
    np.testing.assert_allclose(read("lat,lon\n50N0600,08E0001").points, [[8 + 1 / 3600, 50.1]])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("x_m,y_m,site_lat,site_lon\n1500,250,48.1,11.5", "degrees in 'site_lat', 'site_lon'"),
        ("x,y,serving_lat,serving_lon\n691000,5334000,48.1,11.5", "degrees in 'serving_lat'"),
        ("x,y,a,b\n10,500,48.1371,11.5753\n900,20,48.1402,11.5801", "degrees in 'a', 'b'"),
        ("x,y,info\n10,500,48.1371/11.5753", "degrees in 'info'"),
        ("x,y,p\n10,500,48°8'N", "degrees in 'p'"),
        ("x,y\n144.97,-37.81\n144.95,-37.8\n0,0", "could be degrees"),
        ("x_m,y_m\n144.97,-37.81\n144.95,-37.8", "look like degrees"),
        ("x,y\n144970000,-37810000", "no unit.*stations_crs"),
    ],
)
def test_metres_beside_anything_like_degrees_get_a_warning(read, capsys, text, warning):
    assert not read(text).in_degrees
    assert re.search(warning, capsys.readouterr().err)


def test_north_and_east_may_hold_written_angles(read):
    np.testing.assert_allclose(read("Nord;Ost\n50°06'00;08°39'00").points, [[8.65, 50.1]])


@pytest.mark.parametrize(
    "text", ["North latitude,West longitude\n40.1,74.2", "lat,lat_dir,lon\n40.1,N,74.2"]
)
def test_a_longitude_that_may_have_lost_its_sign_is_reported(read, capsys, text):
    assert read(text).points.tolist() == [[74.2, 40.1]]
    assert "is read as east" in capsys.readouterr().err


def test_plain_metres_get_no_warning(read, capsys):
    read("id,x,y,height,cpu_ghz,long name\n1,10.5,500,30.5,2.5,a\n2,900,20.25,12,8,b")
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    "text",
    [
        "id,taxi_id,timestamp,x_m,y_m\n1,a,08:00,5,5\n2,a,08:01,6,6",
        "id,t,x_m,y_m\n1,0,5,5\n2,0,9,9\n1,1,6,6",
        '<?xml version="1.0"?><gpx><trk/></gpx>',
        "<fcd-export><timestep/></fcd-export>",
        "1,2008-02-02 15:36:08,116.51172,39.92123",
    ],
)
def test_a_trace_is_not_taken_for_devices(read, text):
    with pytest.raises(UserError, match=r"scenario\.trace_file"):
        read(text, "devices")


def test_devices_may_share_a_cell_and_have_a_time(read, capsys):
    text = "user_id,cell_id,vehicle,time,x_m,y_m\n1,7,car,5,0,0\n2,7,car,6,9,9"
    assert read(text, "devices").points.tolist() == [[0, 0], [9, 9]]
    assert capsys.readouterr().err == ""


def test_a_workbook_may_hold_both_tables_and_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for title, point in zip(("Stations", "devices"), POINTS, strict=True):
        sheet = book.create_sheet(title)
        for row in (["Survey"], [], [None, "lon", "lat"], [None, *point]):
            sheet.append(row)
    book.save(tmp_path / "b.xlsx")
    assert read_sites(tmp_path / "b.xlsx", "stations").points.tolist() == POINTS[:1]
    assert read_sites(tmp_path / "b.xlsx", "devices").points.tolist() == POINTS[1:]
    book["devices"].title = "users"
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(UserError, match="several sheets"):
        read_sites(tmp_path / "b.xlsx", "devices")


@pytest.mark.parametrize(
    ("side", "title", "key", "value"),
    [
        ("stations", "CPU speed (GHz)", "cpu_hz", 2e9),
        ("stations", "speed_mhz", "cpu_hz", 2e6),
        ("stations", "Capacity [twins]", "capacity", 2),
        ("devices", "history_bits", "history_bits", 2),
        ("devices", "History size in Mbit", "history_bits", 2e6),
        ("devices", "update (kB)", "update_bits", 16_000),
        ("devices", "update_KiB", "update_bits", 16_384),
    ],
)
def test_optional_columns_are_converted_from_the_unit_in_their_header(
    read, side, title, key, value
):
    assert read(f"x_m,y_m,{title}\n0,0,2", side).quantities == {key: [value]}


def test_a_radio_frequency_or_throughput_is_not_a_servers(read, capsys):
    assert read("x_m,y_m,Frequency (MHz),Capacity (Mbps)\n0,0,1800,150").quantities == {}
    assert "ignoring the column 'Capacity (Mbps)'" in capsys.readouterr().err


def test_a_short_row_is_reported(read, capsys):
    assert len(read("id,x,y,z\n1,500,600,30\n2,700,30").rows) == 2
    assert "row 3 has fewer cells" in capsys.readouterr().err


def test_megabits_or_megabytes_is_not_guessed(read):
    with pytest.raises(UserError, match="could be in bits or in bytes"):
        read("x_m,y_m,history_mb\n0,0,2", "devices")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n1,2\n\n3,", "sites.csv, row 4: longitude is missing"),
        ("lat,lon\n144.9,-37.8", "row 2: latitude 144.9 is outside .* swapped"),
        ("lat,lon\n11.5E,48.1N", "must be N or S"),
        ("lat,lon\n-37.8 N,144", "sign and letter disagree"),
        ("lat,lon\n37 75,144", "not in degrees, minutes and seconds"),
        ("lat,lon\n-37,8,144,9", "row 2 has 4 cells, but the header has 2"),
        ("name,x,y,note\na,500,600,\nMast, 12,700,800,", "row 3 has 5 cells"),
        ("X,Y\n144.97,-37.81\n144.95,-37.8", "look like degrees"),
        ("X,Y\n179.99,-16.8\n-179.99,-16.8", "look like degrees"),
        ("x_km,y\n1,2", "give both"),
        ("lat,latitude,lon\n1,2,3", "'lat' and 'latitude' could each be"),
        ("local_x,local_y,global_x,global_y\n1,2,3,4", "'local_x' and 'global_x' could each be"),
        ("lat_deg,min,lon_deg,min\n48,8,11,34", "separate columns"),
        (
            "lat_deg,lat_min,lon_deg,lon_min\n48,8,11,34\n48,61,11,2",
            "row 3: .* minutes and seconds",
        ),
        ("lat_d,lat_m,lat_s,lon_d,lon_m,lon_s\n48,8,1,11,3,4\n48,,1,11,3,4", "row 3: latitude is"),
        ("lat,lat_dir,lon,lon_dir\n48.1,N,11.5,O", "longitude is '11.5 O'"),
        ("id,location\n1,48.1/11.5", "name it lat_lon or lon_lat"),
        ("id,geom\n1,POINT(11.5 48.1)\n2,LINESTRING(1 2)", "row 3: geom is .* not one point"),
        ("POINT(11.5 48.1)\nPOINT(11.6 48.2)\nPOINT(11.7 48.2)", "needs a header"),
        ("a,48.1,11.5\nb,48.2,11.6", "titles all 3 columns, two of them lat and lon"),
        ("lat,lon\n48.1,11.5\n48.\a2,11.6", "row 3: latitude is"),
        ("lat,lon\n5549000,475000", "set scenario.stations_crs"),
        ("Latitude (N),Longitude (W)\n40.1,74.2", "needs a header"),
        ("lat (rad),lon (rad)\n0.8,0.2", "needs a header"),
        ("48.1,11.5\n48.2,11.6", "needs a header"),
        ("48.1,11.5\nlat,lon\n48.2,11.6", "row 1: a position above the header"),
        ("id,x,y\n1,500,600\n2,100,100\nTotal,600,700", "row 4: 'Total' looks like a summary"),
        ("id,x,y\na,500,600\n#b,100,100", "row 3 may be commented out"),
        ("lat,lon", "lists no stations"),
        ("lat,lon,cpu\n1,2,10", "needs a unit"),
        ("lat,lon,cpu_hz\n1,2,10", "row 2: cpu_hz is 10, but must be"),
        ("lat,lon,capacity\n1,2,4\n1,2,", "row 3: capacity is missing"),
        ("lat,lon,capacity\n1,2,4.5", "must be a whole number"),
        pytest.param("lat,lon" + "\n1,2" * 2001, "2,001 stations, above the limit", id="limit"),
        (collection({"type": "Point", "coordinates": [1, 2]}, None), "feature 2: the geometry"),
        (collection({"type": "LineString", "coordinates": POINTS}), "only points"),
        (collection(crs={"properties": {"name": "local"}}), "export it in WGS 84"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(read, text, message):
    with pytest.raises(UserError, match=message):
        read(text)
