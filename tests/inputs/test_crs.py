import json
import sys

import numpy as np
import pyproj
import pytest

from dtmarl import UserError, load_scenario
from dtmarl.inputs import crs
from dtmarl.inputs.sites import read_sites
from dtmarl.network.layout import TableKeys

# Web Mercator is x = R lon and y = R asinh(tan lat), with R = 6,378,137 m.
X, Y, LON_LAT = 964149.24, 6463820.38, [[8.6611, 50.1012]]


@pytest.fixture
def read(write):
    def read(text, system=None):
        return read_sites(write("s.csv", text), "stations", TableKeys(stations_crs=system)).points

    return read


@pytest.mark.parametrize(
    ("text", "system"),
    [
        (f"X,Y\n{X},{Y}", "EPSG:3857"),
        (f"x_km,y_km\n{X / 1000},{Y / 1000}", 3857),
        (f"lat,lon\n{Y},{X}", "EPSG:3857"),
        (f"x,y,lat,lon\n{X},{Y},1,1", "EPSG:3857"),
        (f"id,geom\n1,POINT({X} {Y})", "EPSG:3857"),
        (f"id,geom\n1,SRID=3857;POINT({X} {Y})", None),
        ("X,Y\n8.6611,50.1012", "EPSG:4326"),
        ("x,y,site_lat,site_lon\n5,5,50.1012,8.6611", "EPSG:4258"),
        (json.dumps({"type": "Point", "coordinates": [X, Y]}), "EPSG:3857"),
        (json.dumps({"type": "Point", "coordinates": [X, Y], "crs": {"name": "EPSG::3857"}}), None),
    ],
)
def test_coordinates_in_a_named_system_become_degrees(read, text, system):
    np.testing.assert_allclose(read(text, system), LON_LAT, atol=1e-6, rtol=0)


@pytest.mark.parametrize("header", ["X,Y", "x_ft,y_ft"])
def test_feet_become_metres_beside_a_table_in_degrees(write, header):
    # The system's false origin is at 40 degrees 10 minutes north, 74 degrees west.
    layout = load_scenario(
        stations_file=write("s.csv", f"{header}\n984250,0\n984250,10000"),
        stations_crs="EPSG:2263",
        devices_file=write("d.csv", "lat,lon\n40 10 N,74 W"),
    ).layout
    offsets_m = np.subtract(layout.station_xy_m, layout.device_xy_m)
    np.testing.assert_allclose(offsets_m, [[0, 0], [0, 3048]], atol=2)


@pytest.mark.parametrize(
    ("text", "system", "message"),
    [
        ("x,y\n500,600", "EPSG:999999", "cannot use the coordinate system"),
        ("x,y\n500,600", "EPSG:4978", "gives no position on a map"),
        ("lat,lon\n50.1,8.6", "EPSG:2263", "has only degrees"),
        ("x,y\n8.6,50.1", "EPSG:2263", "seems to hold degrees"),
        ("x_m,y_m\n984250,0", "EPSG:2263", "the unit of 'x_m'"),
        ("x_m,y_m\n5,6", "EPSG:4326", "has the lengths"),
    ],
)
def test_a_system_that_does_not_fit_is_refused(read, text, system, message):
    with pytest.raises(UserError, match=message):
        read(text, system)


def test_swapped_easting_and_northing_are_reported(read, capsys):
    read("x,y\n5549000,475000", "EPSG:25832")
    assert "far from where" in capsys.readouterr().err


def test_proj_is_offline_while_it_converts(monkeypatch):
    states = []

    class Transformer:
        def transform(self, x, y):
            states.append(pyproj.network.is_network_enabled())
            return x, y

    monkeypatch.setattr(crs, "_transformer", lambda system: Transformer())
    pyproj.network.set_network_enabled(True)
    try:
        crs.to_lon_lat(np.zeros((1, 2)), "EPSG:3857")
        states.append(pyproj.network.is_network_enabled())
    finally:
        pyproj.network.set_network_enabled(False)
    assert states == [False, True]


def test_the_missing_extra_is_named(read, monkeypatch):
    for library in ("pyproj", "pyogrio"):
        monkeypatch.setitem(sys.modules, library, None)
    assert read("x,y\n8.6611,50.1012", "EPSG:4326").tolist() == LON_LAT
    # The second starts as a Shapefile does.
    for arguments in (("x,y\n5,6", "EPSG:27700"), ("\0\0'\n",)):
        with pytest.raises(UserError, match=r"dtmarl\[geo\]"):
            read(*arguments)
