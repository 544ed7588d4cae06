"""Invented rows in the shapes of public files."""

import re

import numpy as np
import pytest

from dtmarl import UserError, load_scenario
from dtmarl.inputs.sites import read_sites

THREE_SITES = [[8.6611, 50.1012], [8.6745, 50.1093], [8.6902, 50.1051]]


@pytest.fixture
def folder(data_dir):
    return data_dir / "site-files"


@pytest.mark.parametrize(
    "name",
    [
        "xy_beside_site_lat.csv",
        "control_character.csv",
        "cells.csv.gz",
        "cells_no_header.csv",
        "wkt.csv",
        "masts.kml",
        "masts.osm",
        "overpass.json",
    ],
)
def test_each_layout_gives_the_same_three_sites(folder, name):
    np.testing.assert_allclose(read_sites(folder / name, "stations").points, THREE_SITES, atol=1e-9)
    scenario = load_scenario(stations_file=folder / name)
    assert (round(scenario.area_width_m), round(scenario.area_height_m)) == (2082, 901)


def test_split_angles_keep_their_minutes_and_hemisphere(folder):
    np.testing.assert_allclose(
        read_sites(folder / "anfr_split_dms.txt", "stations").points,
        [[-1.5005556, 47.1680556], [-1.5186111, 47.1858333]],
    )


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("state_plane_feet.csv", "no unit.*stations_crs.*x_ft"),
        ("cells_share_a_site.csv", "6 rows hold 3 positions.*merge_within_m"),
    ],
)
def test_a_doubtful_reading_is_reported(folder, capsys, name, warning):
    load_scenario(stations_file=folder / name)
    assert re.search(warning, capsys.readouterr().err)


@pytest.mark.parametrize(
    ("name", "message", "way_out", "stations"),
    [
        ("far_rows.csv", r"2 of 7 rows .*scenario\.region", {"region": [50, 8, 51, 9]}, 5),
        ("over_2000.csv", "region.*merge_within_m.*sample_stations", {"sample_stations": 9}, 9),
        (
            "joined_location.xlsx",
            "row 4: location.* is missing.*skip_rows_without_position",
            {"skip_rows_without_position": True, "merge_within_m": 0},
            3,
        ),
    ],
)
def test_a_refusal_names_a_way_out_that_works(folder, name, message, way_out, stations):
    with pytest.raises(UserError, match=message):
        load_scenario(stations_file=folder / name)
    assert load_scenario(stations_file=folder / name, **way_out).stations == stations


def test_a_trace_is_refused_as_devices(folder):
    with pytest.raises(UserError, match=r"6 rows hold 2 .*scenario\.trace_file"):
        load_scenario(devices_file=folder / "trace_as_devices.csv")


def test_commas_in_a_joined_position_are_not_the_delimiter(folder):
    points = read_sites(folder / "spaced_pairs.csv", "stations").points
    assert points.tolist() == [[2.3522, 48.8566], [2.3656, 48.8647], [2.3806, 48.8605]]
