"""Invented rows in the shapes of public datasets."""

import json
import re
import shutil

import numpy as np
import pytest

from dtmarl import UserError, load_scenario
from dtmarl.inputs.traces.read import read_trace


@pytest.fixture
def folder(data_dir):
    return data_dir / "trace-files"


def speed_mps(fixes):
    """Of the first step."""
    return np.hypot(*(fixes.position[1] - fixes.position[0])) / (fixes.time_s[1] - fixes.time_s[0])


@pytest.mark.parametrize("name", ["ngsim_feet.csv", "ngsim_short_ms.csv"])
@pytest.mark.parametrize("columns", [None, "id,_,_,time,x,y", "id,_,_,time,_,_,x,y"])
def test_ngsim_is_in_feet_and_milliseconds(folder, capsys, name, columns):
    fixes = read_trace(str(folder / name), columns and columns.split(","))
    assert speed_mps(fixes) == pytest.approx(15.24, rel=1e-5)
    assert np.ptp(fixes.time_s) == pytest.approx(1)
    assert "in feet" in capsys.readouterr().err


def test_a_copy_of_ngsim_may_be_in_metres_and_seconds(read, folder):
    header = "Vehicle_ID,Global_Time,Local_X,Local_Y,v_Width\n"
    converted = read(header + "1,1113400000.0,5,30,1.8\n1,1113400000.5,5,40,1.8\n")
    assert speed_mps(converted) == 20
    stated = read_trace(str(folder / "ngsim_feet.csv"), ["id", "_", "_", "time", "x_m", "y_m"])
    assert speed_mps(stated) == pytest.approx(50, rel=1e-5)


def test_feet_of_a_coordinate_system_are_converted_only_once(folder):
    keys = {"trace_columns": ["id", "_", "_", "time", "_", "_", "x", "y"], "trace_crs": 2227}
    trace = load_scenario("mobile", trace_file=folder / "ngsim_feet.csv", **keys).layout.trace
    assert np.hypot(*(trace.xy_m[10] - trace.xy_m[0])) == pytest.approx(15.24, abs=0.01)


@pytest.mark.parametrize("columns", [None, ["time", "id", "x", "y"]])
def test_highd_needs_its_frame_rate(folder, columns):
    keys = {"trace_file": folder / "highd.csv", "trace_columns": columns}
    with pytest.raises(UserError, match=r"'frame' counts frames.*trace_time_format=0\.04"):
        load_scenario("mobile", **keys)
    trace = load_scenario("mobile", trace_time_format=0.04, **keys).layout.trace
    assert (trace.xy_m[1, 0] - trace.xy_m[0, 0]) / trace.time_s[1] == pytest.approx(30, rel=1e-5)


def test_stray_fixes_get_a_region_around_the_rest(folder, capsys):
    keys = {"trace_file": folder / "stray_pair.csv"}
    load_scenario("mobile", **keys)
    region = json.loads(re.search(r"scenario\.region=(\[.*?\])", capsys.readouterr().err)[1])
    assert region == [48.136, 11.575, 48.144, 11.579]
    assert load_scenario("mobile", region=region, **keys).area_height_m < 1000
    assert "63 fixes of 65 rows" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "vehicles", "rows", "step_s"),
    [("ais_noaa.csv", 2, 8, 60), ("tracked_at.csv", 1, 4, 10), ("geolife", 1, 4, 5)],
)
def test_a_dataset_is_read_without_options(folder, name, vehicles, rows, step_s):
    fixes = read_trace(str(folder / name))
    assert (fixes.vehicles, len(fixes.time_s), fixes.in_degrees) == (vehicles, rows, True)
    assert np.diff(fixes.time_s[:4]).tolist() == [step_s] * 3


def test_a_geolife_user_is_one_vehicle_over_all_trajectories(folder, tmp_path):
    plt = next((folder / "geolife").rglob("*.plt")).read_text()
    for user, day in (("000", "01"), ("000", "02"), ("001", "01")):
        (tmp_path / user / "Trajectory").mkdir(parents=True, exist_ok=True)
        (tmp_path / user / f"Trajectory/{day}.plt").write_text(plt.replace("-01,", f"-{day},"))
    (tmp_path / "000/labels.txt").write_text("Start Time\tEnd Time\tTransportation Mode\n")
    shutil.copy(tmp_path / "000/labels.txt", tmp_path / "User Guide.pdf")
    fixes = read_trace(str(tmp_path))
    assert np.bincount(fixes.vehicle).tolist() == [8, 4]
    assert (fixes.time_s[0], fixes.position[0].tolist()) == (1230811200, [116.40001, 39.90001])
    assert read_trace(str(tmp_path / "000/Trajectory")).vehicles == 1


def test_sumos_clock_never_passes_midnight(folder, read):
    fixes = read_trace(str(folder / "sumo_quiet_day.xml"))
    assert fixes.time_s.min() == 600 and np.ptp(fixes.time_s) > 23 * 3600
    table = "timestep_time;vehicle_id;vehicle_x;vehicle_y\n00:10:00;a;500;0\n23:50:00;b;600;0\n"
    assert read(table).time_s.tolist() == [600, 85_800]


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("porto.csv", "_,_,_,_,id,time,_,_,lonlat", r"Porto.*each fix.*TIMESTAMP \+ 15 i"),
        ("bonnmotion.movements", "time,x,y", "BonnMotion.*a row for each fix"),
        ("ns2_comment.tcl", "time,x,y", "an ns-2 movement file"),
        ("lfs_pointer.csv", "time,x,y", "Git LFS pointer.*git lfs pull"),
    ],
)
def test_a_format_that_is_not_read_is_named(folder, name, columns, message):
    for roles in (None, columns.split(",")):
        with pytest.raises(UserError, match=message):
            read_trace(str(folder / name), roles)


@pytest.mark.parametrize(
    ("header", "role"), [("id,wann,lat,lon", "time"), ("id,time,hoch,breit", "position")]
)
def test_an_unknown_title_is_reported_by_the_missing_role(refusal, header, role):
    assert f"no column that is known as the {role}" in refusal(f"{header}\n1,5,48.1,11.5\n")
