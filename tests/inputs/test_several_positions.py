"""Which position is read from a table that has several, or one under unusual titles."""

import pytest

from dtmarl import UserError
from dtmarl.inputs.sites import read_sites
from dtmarl.inputs.traces.read import read_trace

DEGREES, METRES, JOINED = [11.5761, 48.1371], [700, 800], [111.25, 47.125]
CELLS = {
    "degrees": "48.1371;11.5761",
    "metres": "700;800",
    "pair": "47.125,111.25",
    "wkt": "POINT(111.25 47.125)",
    "xy": "300 400",
    "name": "Main Street 5",
}


@pytest.fixture
def table(write):
    def table(titles, kinds):
        cells = ";".join(CELLS[kind] for kind in kinds.split())
        return str(write("table.csv", f"id;time;{titles}\na;5;{cells}\n"))

    return table


@pytest.mark.parametrize(
    ("titles", "kinds", "right"),
    [
        ("lat_m;lon_m", "degrees", DEGREES),
        ("lat_m;lon_m;x;y", "degrees metres", DEGREES),
        ("lat_mm;lon_mm;x;y", "degrees metres", DEGREES),
        ("geometry;lat_mm;lon_mm", "wkt degrees", DEGREES),
        ("lat(纬度);lon(经度);utm_x;utm_y", "degrees metres", METRES),
        ("gps_latitud;longitud;x_coord;y_coord", "degrees metres", DEGREES),
        ("location-lat;location-long;x_s;y_s", "degrees metres", METRES),
        ("gps_lat;gps_lon;x_yd;y_yd", "degrees metres", DEGREES),
        ("x_y;location-lat;location-long", "xy degrees", [300, 400]),
        ("lat_lng;lat;gps_lon", "pair degrees", JOINED),
        ("coords;Breedtegraad;Lengtegraad", "pair degrees", JOINED),
        ("geometry;gps_lat;gps_lon", "wkt degrees", DEGREES),
        ("location;Breedtegraad;Lengtegraad", "name degrees", DEGREES),
    ],
)
def test_a_trace_takes_the_position_with_the_plainest_titles(table, titles, kinds, right):
    assert read_trace(table(titles, kinds)).position.tolist() == [right]


@pytest.mark.parametrize(
    ("titles", "kinds", "right"),
    [
        ("lat_m;lon_m", "degrees", DEGREES),
        ("lat_iso;lon_iso;easting;northing", "degrees metres", METRES),
        ("Latitude N/S;Longitude E/W;x_local;y_local", "degrees metres", METRES),
        ("geometry;Latitude N/S;Longitude E/W", "wkt degrees", JOINED),
        ("coords;y_grad;x_grad", "pair degrees", JOINED),
        ("x_y;east;north", "xy metres", METRES),
        ("x_usft;y_usft;Easting;Northing", "degrees metres", METRES),
        ("x_kms;y_kms;x;y", "degrees metres", METRES),
        ("x_y;geo", "xy pair", JOINED),
        ("x_cm;y_cm;east;north", "degrees metres", METRES),
    ],
)
def test_sites_take_the_position_with_the_usual_titles(table, titles, kinds, right):
    assert read_sites(table(titles, kinds), "stations").points.tolist() == [right]


@pytest.mark.parametrize("read", [read_trace, lambda path: read_sites(path, "stations")])
@pytest.mark.parametrize(
    ("titles", "kinds", "message"),
    [
        ("lat_m;lon_m", "metres", "position|latitude and longitude"),
        ("lat_min;lon_min", "degrees", "position|latitude and longitude"),
        ("pixel_x;pixel_y", "metres", "in pixels"),
    ],
)
def test_what_is_no_position_is_not_read_as_one(table, read, titles, kinds, message):
    with pytest.raises(UserError, match=f"(no|needs|are) .*({message})"):
        read(table(titles, kinds))


def test_a_trace_with_a_time_is_not_said_to_lack_one(table):
    with pytest.raises(UserError, match="no column that is known as the position"):
        read_trace(table("lat_m;lon_m", "metres"))


def test_a_joined_position_is_not_taken_for_the_id(table):
    assert read_trace(table("vehicle_position", "wkt")).position.tolist() == [JOINED]


def test_a_trace_may_start_with_many_rows_without_a_position(write):
    rows = "".join(f"a;{time};\n" for time in range(300))
    path = write("late.csv", f"id;time;latlon\n{rows}a;300;{CELLS['pair']}\n")
    assert read_trace(str(path)).position.tolist() == [JOINED]


def test_sites_in_an_unknown_unit_get_a_warning(table, capsys):
    sites = read_sites(table("x (chains);y (chains)", "metres"), "stations")
    assert sites.points.tolist() == [METRES]
    assert "reading 'x (chains)' in units of 1 m" in capsys.readouterr().err


def test_a_unit_counts_before_the_name_of_a_datum(write):
    path = write("s.csv", "X (m) GDA94,Y (m) GDA94\n1.5,2.5\n")
    assert read_sites(path, "stations").points.tolist() == [[1.5, 2.5]]


def test_dm_after_an_angle_is_degrees_and_minutes(write):
    path = write("s.csv", "lat_dm,lon_dm\n48 30 N,11 15 W\n")
    assert read_sites(path, "stations").points.tolist() == [[-11.25, 48.5]]
