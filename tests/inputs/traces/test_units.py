import numpy as np
import pytest

ROLES = ["id", "time", "x", "y"]


def driving(times, header="id,time,x,y", step=1.5):
    rows = (f"a,{time},{500 + step * index},700\n" for index, time in enumerate(times))
    return f"{header}\n{''.join(rows)}"


@pytest.mark.parametrize("columns", [None, ROLES])
@pytest.mark.parametrize(
    ("titles", "metres"),
    [
        ("x_ft,y_ft", 0.3048),
        ("X (feet),Y (feet)", 0.3048),
        ("feet_x,feet_y", 0.3048),
        ("x [US survey foot],y [US survey foot]", 0.3048),
        ("x,y\n,s,ft,ft", 0.3048),
        ("x_yd,y_yd", 0.9144),
        ("x_mi,y_mi", 1609.344),
        ("posX (cm),posY (cm)", 0.01),
        ("x_mm,y_mm", 0.001),
        ("cm_x,cm_y", 1),
    ],
)
def test_a_length_has_the_unit_of_its_title(read, titles, metres, columns):
    fixes = read(driving([0], f"id,time,{titles}"), columns=columns)
    assert fixes.position.tolist() == [[500 * metres, 700 * metres]]


def test_the_roles_may_give_the_unit(read):
    fixes = read("a,0,500,700\n", columns=["id", "time", "x_ft", "y_ft"])
    assert fixes.position.tolist() == [[152.4, 213.36]]


def test_pixels_are_refused(refusal):
    assert "in pixels" in refusal(driving([0], "id,time,pixel_x,pixel_y"))
    assert "in pixels" in refusal(driving([0], "id,time,x_px,y_px"), columns=ROLES)


@pytest.mark.parametrize(
    "table", ["id,time,x,y,length_ft\na,0,500,700,15\n", "id,time,x,y\na,0,6000018,2000100\n"]
)
def test_lengths_without_a_unit_that_may_be_feet_get_a_warning(read, capsys, table):
    read(table)
    warning = capsys.readouterr().err
    assert "feet" in warning and "scenario.trace_crs" in warning


@pytest.mark.parametrize("columns", [None, ROLES])
@pytest.mark.parametrize(
    ("title", "seconds"),
    [
        ("timeMs", 0.002),
        ("ms_time", 0.002),
        ("millis", 0.002),
        ("t (µs)", 2e-6),
        ("t_days", 172_800),
    ],
)
def test_a_time_has_the_unit_of_its_title(read, title, seconds, columns):
    assert read(driving([2], f"id,{title},x,y"), columns=columns).time_s.tolist() == [seconds]


@pytest.mark.parametrize(
    ("start", "step", "unit"),
    [(0, 100, "ms"), (1_163_000_000, 100, "ms"), (0, 40, "ms"), (0, 10**5, "us"), (0, 10**8, "ns")],
)
def test_times_too_long_for_the_movement_are_not_taken_for_seconds(
    read, refusal, start, step, unit
):
    table = driving(range(start, start + 6 * step, step))
    assert f"scenario.trace_time_format={unit} " in refusal(table)
    assert np.diff(read(table, time_format=unit).time_s) == pytest.approx(0.1, abs=0.061)
    assert np.diff(read(table, time_format="s").time_s).tolist() == [step] * 5


def test_a_parked_receiver_and_a_slow_logger_keep_their_seconds(read, capsys):
    jitter = "".join(f"a,{100 * index},{500 + index % 2},700\n" for index in range(9))
    assert read(f"id,time,x,y\n{jitter}").time_s[-1] == 800
    assert not capsys.readouterr().err
    assert np.ptp(read(driving(range(1_700_000_000, 1_700_000_300, 60))).time_s) == 240
    assert "trace_time_format=ms" in capsys.readouterr().err


@pytest.mark.parametrize("title", ["frame", "Frame_ID", "frameNum", "step", "tick", "time slot"])
@pytest.mark.parametrize("columns", [None, ROLES])
def test_a_count_of_frames_needs_a_rate(refusal, title, columns):
    assert "trace_time_format=25fps" in refusal(driving([1, 2], f"id,{title},x,y"), columns=columns)


@pytest.mark.parametrize("title", ["time_m", "t (100 ms)", "index"])
def test_an_unclear_unit_needs_a_rate_too(refusal, title):
    assert "trace_time_format" in refusal(driving([1, 2], f"id,{title},x,y"), columns=ROLES)


@pytest.mark.parametrize("rate", ["0.04", "0.04 s", "40ms", "1/25", "25fps", "25 Hz"])
def test_a_rate_may_be_written_in_several_ways(read, rate):
    assert read(driving([1, 50], "id,frame,x,y"), time_format=rate).time_s.tolist() == [0.04, 2]


@pytest.mark.parametrize("rate", ["0", "-1", "0 fps", "1/0", "fps", "2 m"])
def test_a_rate_must_be_a_positive_time(refusal, rate):
    assert "or 25fps" in refusal(driving([1]), time_format=rate)


def test_a_bare_number_that_may_be_a_rate_gets_a_warning(read, capsys):
    assert read(driving([1], "id,frame,x,y"), time_format="25").time_s.tolist() == [25]
    assert "write 25fps" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("titles", "metres"),
    [
        ("px,py", 1),
        ("foot_x,foot_y", 1),
        ("Xft,Yft", 0.3048),
        ("x_sft,y_sft", 0.3048),
        ("x (pieds),y (pieds)", 0.3048),
        ("x_dm,y_dm", 0.1),
        ("x (nautical miles),y (NM)", 1852),
    ],
)
def test_a_title_gives_its_unit_to_the_role(read, titles, metres):
    fixes = read(driving([0], f"id,time,{titles}"), columns=ROLES)
    assert fixes.position.tolist() == [[500 * metres, 700 * metres]]


@pytest.mark.parametrize("unit", ["in", "chains", "100 m", "0.1 ft"])
def test_an_unknown_unit_of_length_gets_a_warning(read, capsys, unit):
    read(driving([0], f"id,time,x ({unit}),y ({unit})"))
    assert f"reading 'x ({unit})' in units of" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("title", "seconds"),
    [
        ("TIMESTAMPMS", 0.002),
        ("Zeit (Millisekunden)", 0.002),
        ("time (ms since 1970)", 0.002),
        ("time_of_day_ms", 0.002),
        ("ms_of_hour", 0.002),
        ("t0_ms", 0.002),
        ("seconds_100hz", 2),
    ],
)
def test_a_title_gives_its_unit_to_the_time(read, title, seconds):
    assert read(driving([2], f"id,{title},x,y"), columns=ROLES).time_s.tolist() == [seconds]


@pytest.mark.parametrize("title", ["t (0.1 s)", "time_40ms", "time [1/25 s]", "time_10_ms"])
def test_a_multiple_of_a_unit_is_not_taken_for_the_unit(refusal, title):
    assert "an unclear unit" in refusal(driving([1, 2], f"id,{title},x,y"), columns=ROLES)


@pytest.mark.parametrize("title", ["fr", "Bildnummer", "timestep", "k"])
def test_numbers_under_an_unknown_title_are_seconds_only_with_a_warning(read, capsys, title):
    table = driving([1, 2], f"id,{title},x,y")
    assert read(table, columns=ROLES).time_s.tolist() == [1, 2]
    assert f"under {title!r} is read as seconds" in capsys.readouterr().err
    read(table, columns=ROLES, time_format="s")
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("title", "columns", "time", "seconds"),
    [
        ("time_m", None, 1_700_000_000, 1_700_000_000),
        ("time_m", None, "1970-01-01 00:00:05", 5),
        ("time_wgs84", None, 5, 5),
        ("seconds", None, 1_700_000_000_000, 1_700_000_000),
        ("frame", ROLES, 1_700_000_000_500, 1_700_000_000.5),
        ("index", ROLES, 0.25, 0.25),
    ],
)
def test_times_that_show_their_unit_outweigh_an_unclear_title(read, title, columns, time, seconds):
    assert read(driving([time], f"id,{title},x,y"), columns=columns).time_s.tolist() == [seconds]


@pytest.mark.parametrize(
    "cells", ["1970-01-02 00:00:05,00:30:00", "86405,30", "1970-01-02,00:00:05"]
)
def test_an_unsure_time_joins_only_a_date_that_lacks_one(read, cells):
    assert read(driving([cells], "id,date,Время,x,y")).time_s.tolist() == [86_405]
