import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from dtmarl import UserError, load_scenario
from dtmarl.inputs import tables
from dtmarl.inputs.plane import Plane
from dtmarl.inputs.region import Region
from dtmarl.inputs.sites import read_sites, reader
from dtmarl.network.layout import TableKeys
from dtmarl.storage import text

CITY = "lat,lon\n48.1,11.5\n48.11,11.52\n51.5,13.4"


@pytest.fixture
def select(write):
    def select(rows, header="x_m,y_m", **keys):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        return read_sites(write("s.csv", "\n".join(lines)), "stations", TableKeys(**keys))

    return select


def test_a_region_in_metres_keeps_both_sides_and_is_the_area(write, capsys):
    scenario = load_scenario(
        stations_file=write("s.csv", "x_m,y_m,capacity\n150,20,4\n900,20,n/a\n400,60,6"),
        devices_file=write("d.csv", "x_m,y_m\n100,10\n200,61"),
        region=[10, 100, 60, 400],
    )
    assert (scenario.area_width_m, scenario.area_height_m) == (300, 50)
    assert scenario.layout.station_xy_m == ((50, 10), (300, 50))
    assert (scenario.layout.device_xy_m, scenario.capacities) == (((0, 0),), (4, 6))
    report = capsys.readouterr().err
    assert "region keeps 2 of 3 rows" in report and "region keeps 1 of 2 rows" in report


@pytest.mark.parametrize("east", [-179.98, 180.02])
def test_a_region_may_cross_the_antimeridian(write, east):
    table = write("s.csv", "lat,lon\n0,179.99\n0,0\n0,-179.99\n0,180.02\n0,179.9")
    scenario = load_scenario(stations_file=table, region=[-0.01, 179.98, 0.01, east])
    # At the equator a degree is 111,319 m to the east, and 110,574 m to the north.
    expected = [[1113.19, 1105.74], [3339.58, 1105.74], [4452.78, 1105.74]]
    np.testing.assert_allclose(scenario.layout.station_xy_m, expected, atol=0.02)
    assert scenario.area_height_m == pytest.approx(2211.48, abs=0.02)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ([11, 48, 12, 49], r"none of the 3 rows.*\[48.1,11.5,51.5,13.4\].*mean \[48,11,49,12\]"),
        ([49, 11, 48, 12], r"south below its north.*spans.*mean \[48,11,49,12\]"),
        ([48, 12, 49, 11], r"west to the left.*spans.*mean \[48,11,49,12\]"),
        ([-122, 37, -121, 38], r"beyond 90.*spans \[48.1,11.5,51.5,13.4\]$"),
        ([40, 0, 60, 20], "above the limit of 500 km"),
        ([48, 11, 49], r"must be \[south,west,north,east\]"),
    ],
)
def test_a_wrong_region_is_explained(write, region, message):
    with pytest.raises(UserError, match=message):
        load_scenario(stations_file=write("s.csv", CITY), region=region)


def test_merging_keeps_the_busiest_position_and_the_largest_quantities(select):
    rows = [(0, 0, 5, 9), (30, 0, 8, 1), (30, 0, 6, 2), (500, 0, 7, 3)]
    sites = select(rows, "x_m,y_m,cpu_ghz,capacity", merge_within_m=30)
    assert sites.points.tolist() == [[30, 0], [500, 0]]
    assert sites.quantities["cpu_hz"].tolist() == [8e9, 7e9]
    assert sites.quantities["capacity"].tolist() == [9, 3]
    assert len(select(rows, "x_m,y_m,a,b", merge_within_m=0).points) == 3


def test_merging_does_not_chain_a_dense_city(select):
    rows = np.random.default_rng(0).uniform(0, 600, (5000, 2)).round(2)
    stations = select(rows, merge_within_m=50).points
    assert pdist(stations).min() > 50
    assert cdist(rows, stations).min(axis=1).max() <= 50


def test_a_sample_covers_the_area_whatever_the_order_of_rows(select):
    rng = np.random.default_rng(1)
    villages = [[0, 0], [9000, 0], [0, 9000], [9000, 9000]]
    rows = np.r_[rng.integers(4400, 4600, (3000, 2)), villages]
    for keys in ({"sample_stations": 8}, {"merge_within_m": 20, "sample_stations": 8}):
        points = select(rows, **keys).points.tolist()
        assert len(points) == 8 and all(village in points for village in villages)
        assert select(rng.permutation(rows), **keys).points.tolist() == points


def test_each_sampled_station_is_the_farthest_from_the_earlier_ones(select):
    rows = np.random.default_rng(2).uniform(0, 5000, (400, 2)).round(2)
    chosen = [cdist([(rows.min(axis=0) + rows.max(axis=0)) / 2], rows).argmin()]
    while len(chosen) < 60:
        chosen.append(cdist(rows[chosen], rows).min(axis=0).argmax())
    assert select(rows, sample_stations=60).points.tolist() == sorted(rows[chosen].tolist())


def test_the_steps_run_in_order_and_are_reported(select, capsys):
    rows = [(0, 0), (1, 0), (500, 0), (900, 0), (9000, 0)]
    keys = {"region": (0, 0, 10, 1000), "merge_within_m": 5}
    assert select(rows, **keys, sample_stations=2).points.tolist() == [[0, 0], [500, 0]]
    assert [line.split(": ")[1] for line in capsys.readouterr().err.splitlines()] == [
        "region keeps 4 of 5 rows",
        "merge_within_m=5 makes 3 stations of 4 rows",
        "sample_stations keeps 2 of 3 stations",
    ]
    with pytest.raises(UserError, match=r"sample_stations=4, but .* only 3"):
        select(rows, **keys, sample_stations=4)


def test_limits_on_rows_and_bytes_come_after_the_region(select, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 100)
    monkeypatch.setattr(text, "_BLOCK_BYTES", 999)
    monkeypatch.setattr(tables, "MAX_ROWS", 100)
    monkeypatch.setattr(reader, "MAX_KEPT_ROWS", 100)
    rows = [(x, 5) for x in range(3000)]
    sites = select(rows, region=(0, 2950, 9, 4000))
    assert sites.points.tolist() == [[x, 5] for x in range(2950, 3000)]
    assert sites.where(0).endswith("row 2952")
    with pytest.raises(UserError, match=r"100 rows to keep; .*scenario\.region"):
        select(rows, sample_stations=5)


def test_the_decimal_mark_of_early_rows_holds_for_later_ones(write, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 8)
    table = write("s.csv", "x_m\ty_m\n2,5\t7,5\n1.234\t2.000")
    assert read_sites(table, "stations").points.tolist() == [[2.5, 7.5], [1234, 2000]]


def test_rows_without_a_position_are_skipped_and_counted_on_request(select, capsys):
    rows = [(48.1, 11.5), ("", 11.5), ("NULL", "NULL"), (999, 999), (48.2, 11.6)]
    sites = select(rows, "lat,lon", skip_rows_without_position=True)
    assert sites.points.tolist() == [[11.5, 48.1], [11.6, 48.2]]
    assert "skipped 3 of 5 rows" in capsys.readouterr().err
    with pytest.raises(UserError, match="no other row has a position"):
        select(rows[1:3], "lat,lon", skip_rows_without_position=True)


CHANGES = [
    {"region": [48, 11, 49, 12]},
    {"merge_within_m": 0},
    {"sample_stations": 2},
    {"stations_crs": "EPSG:4258"},
    {"skip_rows_without_position": True},
]


@pytest.mark.parametrize("change", [*CHANGES, {"devices_crs": 4326}])
def test_a_key_without_a_file_is_refused(change):
    with pytest.raises(UserError, match=f"{next(iter(change))} has no file to act on"):
        load_scenario(**change)


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_key_reads_the_table_again_or_is_refused(write, change):
    scenario = load_scenario(stations_file=write("s.csv", CITY))
    table = write("s.csv", f"{CITY}\n48.2,11.7")
    changed = load_scenario(scenario, **change)
    assert changed == load_scenario(stations_file=table, **change)
    assert changed.layout.station_xy_m != scenario.layout.station_xy_m
    unset = {key: TableKeys.model_fields[key].default for key in change}
    assert load_scenario(changed, **unset).stations == 4
    with pytest.raises(UserError, match="has not been applied"):
        scenario.replace(**change)


def inside(plane, points):
    xy_m = plane.to_area_m(points)
    return ((xy_m >= 0) & (xy_m <= plane.size_m)).all(axis=1)


def test_a_plane_places_further_points_and_tells_which_are_inside():
    plane = Plane.around(np.array([[10.0, 0], [10.02, 0.01]]), in_degrees=True)
    points = np.array([[10.01, 0.005], [10.021, 0], [-169.99, -0.004]])
    np.testing.assert_allclose(plane.to_area_m(points)[0], [1113.19, 552.87], atol=0.01)
    assert inside(plane, points).tolist() == [True, False, False]
    assert inside(plane.resized(3000, 3000), points).tolist() == [True, True, False]


def test_all_of_a_wide_region_lies_in_its_area():
    plane = Plane.of_region(Region(-1, 20, 5.3, 26), in_degrees=True)
    edge = np.column_stack([np.full(999, 26.0), np.linspace(-1, 5.3, 999)])
    assert plane.region.contains(edge, True).all() and inside(plane, edge).all()
