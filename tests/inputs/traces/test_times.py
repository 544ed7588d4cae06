import pytest

T = 1212161768  # 2008-05-30 15:36:08 UTC


def table(*times):
    return "id;time;x;y\n" + "".join(f"a;{t};{500 + 9 * i};0\n" for i, t in enumerate(times))


@pytest.mark.parametrize(
    "text",
    [
        *(f"{T}{zeros}" for zeros in ("", ",0", "000", "000000", "000000000")),
        "1.212161768e+09",
        "1.212.161.768",
        "2008-05-30 15:36:08",
        "2008-05-30T15:36:08.000Z",
        "2008-05-30 17:36:08+02",
        "2008-05-30T21:06:08+05:30",
        "2008-05-30 08:36:08 -0700",
        "2008-05-30 15:36:08 UTC",
        "2008/5/30 15:36:08",
        "2008年5月30日 15:36:08",
        "20080530153608",
        "20080530T153608Z",
        "30.05.2008 15:36:08",
        "30/05/2008  15.36.08",
        "5/30/2008 3:36:08 PM",
        "5/30/08 3:36:08\u202fp.m.",
        "30-May-08 15:36:08",
        "30. Mai 2008 15:36:08",
        "May 30, 2008, 3:36:08 PM",
        "Fri, 30 May 2008 15:36:08 GMT",
        "Fri May 30 15:36:08 +0000 2008",
        "Fri May 30 2008 17:36:08 GMT+0200 (Central European Summer Time)",
    ],
)
def test_one_moment_in_many_spellings(read, text):
    assert read(table(text)).time_s.tolist() == [T]


@pytest.mark.parametrize(
    "text", [f"{T}.123", f"{T}123", f"{T}123000000", "2008-05-30 15:36:08,123000000"]
)
def test_fractions_of_a_second_agree_to_the_bit(read, text):
    assert read(table(text)).time_s.tolist() == [1212161768.123]


def test_clock_times_count_from_midnight(read, refusal):
    times = table("12:00:01 AM", "12:00:01 PM", "13:00:00.5", "1:00:00:02")
    assert read(times).time_s.tolist() == [1, 43201, 46800.5, 86402]
    night = table("23:59:50", "00:00:10")
    assert "pass midnight" in refusal(night)
    assert read(night, time_format="%H:%M:%S").time_s.tolist() == [10, 86390]


def test_date_and_time_may_have_a_column_each(read, refusal):
    text = "id,Date,Time,x,y\na,2008-05-30,{},500,0\n"
    for time in ("15:36:08", "3:36:08 PM", "17:36:08+02:00", "2008-05-30 15:36:08", T):
        assert read(text.format(time)).time_s.tolist() == [T]
    assert "no clock time" in refusal(text.format(153608))
    assert read(text.format(153608), time_format="%Y-%m-%d %H%M%S").time_s.tolist() == [T]


def test_a_date_with_two_readings_is_refused_with_patterns_that_work(read, refusal):
    text = table("01/02/2024 1:00:00 AM")
    message = refusal(text)
    assert "line 2" in message
    assert "2024-02-01 or 2024-01-02" in message
    for pattern, right in (("%d/%m", 1706749200), ("%m/%d", 1704157200)):
        assert f"'{pattern}/%Y %I:%M:%S %p'" in message
        assert read(text, time_format=f"{pattern}/%Y %I:%M:%S %p").time_s.tolist() == [right]


@pytest.mark.parametrize(("late", "first"), [("13/02", 1706745600), ("02/13", 1704153600)])
def test_a_date_in_a_later_file_settles_day_and_month(read, late, first):
    fixes = read({"1": table("01/02/2024 00:00:00"), "2": table(f"{late}/2024 00:00:00")})
    assert (fixes.time_s[0], fixes.time_s[1], fixes.rows) == (first, 1707782400, 2)


def test_a_time_zone_bridges_the_change_of_clocks(read, refusal):
    rome = {"timezone": "Europe/Rome"}
    spring = read(table("2024-03-31 01:59:50", "2024-03-31 03:00:10"), **rome)
    assert spring.time_s.tolist() == [1711846790, 1711846810]
    assert "does not exist" in refusal(table("2024-03-31 02:30:00"), **rome)
    autumn = read(table("2024-10-27 02:30:00", "2024-10-27 03:00:00"), **rome)
    assert autumn.time_s.tolist() == [1729994400]
    assert autumn.dropped == {"a local time that came twice as clocks went back": 1}
    named = read(table("2024-10-27 02:30:00 CEST", "2024-10-27 02:30:00 CET"), **rome)
    assert named.time_s.tolist() == [1729989000, 1729992600]


def test_days_of_a_spreadsheet_are_noticed_and_can_be_read(read, refusal):
    days = table("39598.6500925926", "39598.6504398148")
    assert "excel days" in refusal(days)
    assert "excel days" in refusal(table("39598.650093", "39598.750093"))
    assert read(days, time_format="excel days").time_s.tolist() == [T, T + 30]
    assert read(table("39598.5", "39599")).time_s.tolist() == [39598.5, 39599]


def test_whole_minutes_get_a_warning_unless_a_pattern_says_so(read, capsys):
    minutes = table("2008-05-30 15:36", "2008-05-30 15:37")
    assert read(minutes, time_format="%Y-%m-%d %H:%M").time_s.tolist() == [T - 8, T + 52]
    assert not capsys.readouterr().err
    read(minutes)
    assert "has no seconds" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["1.21E+09"], {}, "lost its last digits"),
        (["1,21216E+12"], {"time_format": "ms"}, "lost its last digits"),
        ([1210000000] * 6, {}, "may have been rounded"),
        (["5/30/2008 15:36"] * 2, {}, "has no seconds"),
        (["36:08.7"], {}, "lost its date and hour"),
        (["15:36"], {}, "no seconds or no hours"),
        (["2008-05-30"], {}, "no time of day"),
        (["2023-02-29 10:00:00"], {}, "not a date of the calendar"),
        (["2023-02-28 25:00:00"], {}, "not a time of day"),
        (["13/02/2024 1:00:00", "02/13/2024 1:00:00"], {}, "another order"),
        (["30/05/08 1:00:00"], {}, "2008-05-30 or 2030-05-08"),
        (["2008-05-30 15:36:08 CST"], {}, "is in CST"),
        (["2008-05-30 15:36:08", "2008-05-30 15:36:09Z"], {}, "set scenario.trace_timezone"),
        (["080530153608"], {}, "not a likely time"),
        ([5, T], {}, "one origin"),
        ([T], {"timezone": "Europe/Rome"}, "only for dates without an offset"),
        (["2008-05-30 15:36:08Z"], {"timezone": "UTC"}, "only for dates without an offset"),
        ([T], {"timezone": "Rome"}, "IANA name"),
        ([T], {"time_format": "%Y-%m-%d"}, "does not fit"),
        ([T], {"time_format": "%Y-%m-%d %I:%M"}, "%I and %p"),
        ([T], {"time_format": "weeks"}, "strptime pattern"),
        (["2008-05-30 15:36:08"], {"time_format": "ms"}, "is no number"),
    ],
)
def test_times_that_could_be_misread_are_refused(refusal, times, options, message):
    assert message in refusal(table(*times), **options)
