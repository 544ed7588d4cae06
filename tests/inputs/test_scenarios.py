import os
from pathlib import Path

import numpy as np
import pytest

from dtmarl import UserError, load_scenario, parallel_env
from dtmarl.inputs.scenarios import resolve_scenario


@pytest.fixture
def files(write):
    return {
        "stations_file": write("s.csv", "x,y,cpu_ghz,capacity\n5000,300,8,2\n5600,700,12,1"),
        "devices_file": write("d.csv", "x,y,update_kbit\n4900,400,1\n5100,500,2\n5200,900,3"),
    }


def test_tables_set_the_sizes_and_share_one_origin(files):
    scenario = load_scenario(**files)
    assert (scenario.devices, scenario.stations) == (3, 2)
    assert (scenario.area_width_m, scenario.area_height_m) == (700, 600)
    assert scenario.layout.station_xy_m == ((100, 0), (700, 400))
    assert scenario.layout.device_xy_m == ((0, 100), (200, 200), (300, 600))
    assert (scenario.layout.cpu_hz, scenario.capacities) == ((8e9, 12e9), (2, 1))
    assert scenario.layout.update_bits == (1000, 2000, 3000)


# The offsets are published lengths of a degree on the WGS 84 ellipsoid, to the metre.
@pytest.mark.parametrize(
    ("station", "device", "offset_m"),
    [
        ("0,10", "0,10.05", (0.05 * 111_319, 0)),
        ("0,179.98", "0,-179.97", (0.05 * 111_319, 0)),
        ("60,359.95", "60,0", (0.05 * 55_800, 0)),
        ("-45.025,170", "-44.975,170", (0, 0.05 * 111_132)),
    ],
)
def test_degrees_become_true_metres_east_and_north(write, station, device, offset_m):
    layout = load_scenario(
        stations_file=write("s.csv", f"lat,lon\n{station}"),
        devices_file=write("d.csv", f"lat,lon\n{device}"),
    ).layout
    offset = np.subtract(layout.device_xy_m[0], layout.station_xy_m[0])
    np.testing.assert_allclose(offset, offset_m, atol=0.1)


def test_a_wide_region_keeps_its_distances(write):
    scenario = load_scenario(stations_file=write("s.csv", "lat,lon\n0,-4\n0,0\n0,4"))
    assert scenario.area_width_m == pytest.approx(8 * 111_319.49, abs=5)


@pytest.mark.parametrize(
    ("rows", "area_m", "first"),
    [("7,9", (1000, 1000), (500, 500)), ("0,9\n400,9", (400, 100), (0, 50))],
)
def test_a_point_or_a_line_gets_an_area_for_the_random_devices(write, rows, area_m, first):
    env = parallel_env(stations_file=write("s.csv", f"x_m,y_m\n{rows}"), devices=np.int64(4))
    env.reset(seed=0)
    scenario = env.scenario
    assert (scenario.area_width_m, scenario.area_height_m) == area_m
    assert (scenario.devices, scenario.layout.station_xy_m[0]) == (4, first)


def test_a_larger_area_is_kept_with_the_data_in_its_middle(files):
    scenario = load_scenario(**files, area_width_m=1000, devices=3)
    assert (scenario.area_width_m, scenario.layout.device_xy_m[0]) == (1000, (150, 100))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"devices": 50}, r"scenario\.devices=50, but .*d\.csv lists 3"),
        ({"area_width_m": 500}, "area_width_m=500, but the positions span 700"),
    ],
)
def test_a_key_that_contradicts_a_table_is_refused(files, change, message):
    with pytest.raises(UserError, match=message):
        load_scenario(**files, **change)


def test_plain_values_that_contradict_a_table_are_refused_too(files):
    values = load_scenario().model_dump(exclude={"layout"}) | files
    assert resolve_scenario(values).devices == 3
    with pytest.raises(UserError, match="devices=7"):
        resolve_scenario(values | {"devices": 7})


def test_a_key_that_a_column_replaces_is_reported(files, capsys):
    assert load_scenario(**files, capacity=9).capacities == (2, 1)
    assert "scenario.capacity has no effect" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ("lat,lon\n52.5,13.4", r"far apart.*s\.csv, row 2 .*d\.csv, row 2 .*13\.4$"),
        ("lat,lon\n11.5,48.1", "seem swapped"),
        ("lat,lon\n48.1,11.5\n0,0\n48.1,11.6", r"d\.csv, row 3 .* km from the middle"),
        ("x_m,y_m\n5,5", r"s\.csv is in degrees but .*d\.csv is in metres"),
    ],
)
def test_positions_that_do_not_belong_together_are_refused(write, devices, message):
    stations = write("s.csv", "lat,lon\n48.1,11.5\n48.11,11.51")
    with pytest.raises(UserError, match=message):
        load_scenario(stations_file=stations, devices_file=write("d.csv", devices))


def test_a_likely_slip_in_one_row_is_reported(write, capsys):
    load_scenario(stations_file=write("s.csv", "lat,lon\n48.1,11.5\n48.11,11.5\n49.1,11.5"))
    assert "row 4 (latitude 49.1" in capsys.readouterr().err


def test_a_resolved_scenario_no_longer_needs_its_files(files):
    scenario = load_scenario(**files)
    for file in files.values():
        file.unlink()
    assert resolve_scenario(scenario.model_dump(mode="json")) == scenario
    assert load_scenario(scenario, slot_s=1).layout == scenario.layout


def test_another_file_over_a_resolved_scenario_is_read(files, write):
    scenario, other = load_scenario(**files), write("e.csv", "x,y\n5000,0")
    expected = load_scenario(**files | {"devices_file": other})
    assert load_scenario(scenario, devices_file=other) == expected
    assert resolve_scenario(scenario.model_dump() | {"devices_file": other}) == expected
    assert load_scenario(scenario, devices_file=None).layout.device_xy_m is None
    with pytest.raises(UserError, match="devices_file has not been read"):
        scenario.replace(devices_file=other)
    with pytest.raises(UserError, match="the positions reach 700"):
        scenario.replace(area_width_m=10)


def test_a_scenario_file_changes_a_preset_and_finds_tables_beside_it(files, write):
    path = write("my.yaml", "stations_file: s.csv\ndevices: 3\ncpu_max_hz: 3e10")
    same = {"stations_file": files["stations_file"], "devices": 3, "cpu_max_hz": 3e10}
    assert load_scenario(path) == load_scenario("paper", **same)
    path = write("my.yaml", "defaults: [mobile, _self_]\ndevices: 010")
    assert load_scenario(str(path)) == load_scenario("mobile", devices=10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scenario": "mobil"}, "did you mean mobile"),
        ({"device": 3}, r"did you mean scenario\.devices"),
        ({"devices": True}, "devices=true: must be a number"),
        ({"slot_s": np.True_}, "slot_s=true: must be a number"),
        ({"devices": 2.5}, "must be a whole number"),
        ({"devices": 10**9}, "20000"),
        ({"capacity": 1}, "too little capacity"),
        ({"devices_file": 3}, "must be a path"),
        ({"devices_file": "absent.csv"}, r"no such file: .*absent\.csv"),
    ],
)
def test_a_bad_setting_is_named(change, message):
    with pytest.raises(UserError, match=message):
        load_scenario(**change)


def test_melbourne_is_read_whole():
    folder = os.environ.get("DTMARL_MELBOURNE")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set DTMARL_MELBOURNE to the folder of the EUA dataset's Melbourne tables")
    scenario = load_scenario(
        stations_file=Path(folder, "site-optus-melbCBD.csv"),
        devices_file=Path(folder, "users-melbcbd-generated.csv"),
    )
    assert (scenario.stations, scenario.devices) == (125, 816)
    # The first two sites are 0.0222 degrees of longitude apart, at 88,050 m a degree.
    first, second = scenario.layout.station_xy_m[:2]
    assert first[0] - second[0] == pytest.approx(0.0222 * 88_050, abs=1)
