import json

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
    ],
    ids=range(10),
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
        "x_m,y_m,cell_lat,cell_lon\n1500,250,48.1,11.5",
    ],
)
def test_lengths_come_out_in_metres(read, text):
    sites = read(text)
    assert (sites.in_degrees, sites.points.tolist()) == (False, [[1500, 250]])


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
        ("lat_deg,lat_min,lon_deg,lon_min\n48,8,11,34", "separate columns"),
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
        (collection(crs={"properties": {"name": "EPSG:3857"}}), "export it in WGS 84"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(read, text, message):
    with pytest.raises(UserError, match=message):
        read(text)
