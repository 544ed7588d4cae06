import gzip
import io
import random
from datetime import datetime

import openpyxl
import pytest

T = 1212161768  # 2008-05-30 15:36:08 UTC
HEADER = "id,time,lat,lon\n"
BODY = f"b,{T},37.5,-122.25\na,{T + 30},37.75,-122.125\na,{T},37.625,-122.375\n"
CLEAN = HEADER + BODY
RIGHT = [[0, T, -122.375, 37.625], [0, T + 30, -122.125, 37.75], [1, T, -122.25, 37.5]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.replace("b,", "bé,").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "ctrl-z": CLEAN + "\x1a",
    "no last line end": CLEAN.strip(),
    "german": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "titles": "Taxis, May 2008\n\n" + CLEAN + ",,,\n",
    "comments": "# by hand\n" + CLEAN + "# the end, at last, 1, 2\n",
    "units row": HEADER + ",s,deg,deg\n" + BODY,
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "note over two lines": "id,time,lat,lon,note\n" + BODY.replace("\n", ',"on\nduty"\n'),
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "hemispheres": CLEAN.replace("-122.25", "122°15'W").replace("37.75", "37.75 N"),
    "longitude to 360": CLEAN.replace("-122.25", "237.75"),
    "other titles": "Taxi No.,GPS Timestamp (UTC),Latitude (°),LNG\n" + BODY,
    "german titles": "Fahrzeug,Zeit [s],Breite,Länge\n" + BODY,
    "x and y in degrees": "vehicleId,t,y_deg,x_deg\n" + BODY,
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("in_pieces", [False, True])
def test_a_table_reads_alike_however_it_was_saved(read, listed, content, in_pieces, request):
    if in_pieces:
        request.getfixturevalue("tiny_chunks")
    fixes = read(content)
    assert listed(fixes) == RIGHT
    assert (fixes.in_degrees, fixes.vehicles, fixes.rows, fixes.dropped) == (True, 2, 3, {})


def workbook(*sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def test_a_workbook_gives_its_dates_and_numbers(read, refusal, listed):
    moment = datetime(2008, 5, 30, 15, 36, 8)
    rows = [["id", "time", "x", "y"], [7, moment, 1.234, 950]]
    assert listed(read(workbook([["notes"]], rows))) == [[0, T, 1.234, 950]]
    apart = [["id", "date", "time", "x", "y"], [7, moment.date(), moment.time(), 1.234, 950]]
    assert listed(read(workbook(apart))) == [[0, T, 1.234, 950]]
    assert "2 sheets with fixes" in refusal(workbook(rows, rows))


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("geometry", "POINT (-122.41234 37.5)"),
        ("wkt", "SRID=4326;POINT Z(-122.41234 37.5 12)"),
        ("lat_lng", '"37.5,-122.41234"'),
        ("lon/lat", '"[-122.41234, 37.5]"'),
        ("location", '"(37.5, -122.41234)"'),
        ("latlon", '"37,5; -122,41234"'),
    ],
)
def test_a_position_may_be_in_one_cell(read, listed, title, cell):
    fixes = read(f"id,time,{title}\na,5,{cell}\n")
    assert fixes.in_degrees
    assert listed(fixes) == [[0, 5, -122.41234, 37.5]]


@pytest.mark.parametrize("cell", ["41.88 12.48", "POINT(41.88 12.48)"])
def test_a_joined_position_of_unknown_order_needs_its_role(read, refusal, listed, cell):
    table = f"id,time,position\na,5,{cell}\n"
    assert "either coordinate first" in refusal(table)
    assert listed(read(table, columns=["id", "time", "latlon"])) == [[0, 5, 12.48, 41.88]]


def test_degrees_under_x_and_y_are_never_silently_metres(read, refusal, capsys):
    table = "id,time,x,y\na,0,13.5338,52.4329\na,1,13.5339,52.4330\n"
    assert "look like degrees" in refusal(table)
    assert read(table, columns=["id", "time", "lon", "lat"]).in_degrees
    assert not read(table, columns=["id", "time", "x", "y"]).in_degrees
    assert "look like degrees" in capsys.readouterr().err
    assert not read("id,time,x,y\na,0,13.5338,52.4329\na,1,14.5339,52.4330\n").in_degrees


def test_units_in_titles_are_applied(read, refusal, listed):
    assert listed(read("id,time_ms,x_km,y_km\na,1500,1.5,2\n")) == [[0, 1.5, 1500, 2000]]
    assert listed(read("id,time,x_ft,y_ft\na,1,1,2\n")) == [[0, 1, 0.3048, 0.6096]]
    assert "give both 'x_ft' and 'y' a unit" in refusal("id,time,x_ft,y\na,1,1.5,2\n")


@pytest.mark.parametrize(("late", "x"), [("0,5", 1234), ("0.5", 1.234), ("1.234,5", 1234)])
def test_a_late_number_settles_the_decimal_mark(read, tiny_chunks, late, x):
    rows = "".join(f"a;{time};1.234;900\n" for time in range(40))
    assert set(read(f"id;time;x;y\n{rows}b;0;{late};900\n").position[:40, 0]) == {x}


def test_a_number_with_two_readings_is_refused(refusal):
    assert "line 2: x is '1.234'" in refusal("id;time;x;y\na;0;1.234;900\na;1;950;900\n")


@pytest.mark.parametrize("above", ["", "wer,wann,hoch,quer\n", "Export\nwer,wann,hoch,quer\n"])
def test_roles_name_the_columns_with_or_without_a_header(read, refusal, listed, above):
    assert "scenario.trace_columns" in refusal(above + BODY)
    assert listed(read(above + BODY, columns=["id", "time", "lat", "lon"])) == RIGHT


def test_other_words_skip_columns(read, listed):
    fixes = read("9 a 8 5 400 300 7\n", columns=["_", "id", "speed", "time", "y", "x"])
    assert listed(fixes) == [[0, 5, 300, 400]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("id,time,lat", "one position"),
        ("id,time,lat,x", "one position"),
        ("id,time,lat,lat", "lat twice"),
        ("taxi,time,lat,lon", "write id for taxi"),
        ("id,time,lat,_,lon", "fit the 5 columns"),
    ],
)
def test_roles_that_cannot_apply_are_refused(refusal, columns, message):
    assert message in refusal(BODY, columns=columns.split(","))


def test_the_vehicle_column_beats_a_row_number(read, capsys):
    assert read("id,taxi_id,time,x,y\n1,a,0,500,0\n2,a,1,505,0\n").vehicles == 1
    assert "'taxi_id', not 'id'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (CLEAN + "a,7,north,1\n", "line 5: latitude is 'north'"),
        (CLEAN + f"\n\na,{T},1,inf\n", "line 7: longitude is 'inf'"),
        (CLEAN + "a,soon,1,1\n", "line 5: the time is 'soon'"),
        (CLEAN + "a,7,37\n", "line 5: 'a,7,37' has 3 of 4"),
        (CLEAN + "a,7,37,5,-122,25\n", "line 5: 6 cells"),
        (HEADER + '"' + BODY, "line 2: an open quote"),
        ("id,time,lon,lat\n" + BODY, "line 2: longitude 37.5, latitude -122.25 is not on Earth"),
        (HEADER + "8.61E+14,5,1,1\n", "line 2: the id '8.61E+14' has lost digits"),
        ("wer,time,lat,lon\n" + BODY, "Is it 'wer'?"),
        ("taxi,user,time,lat,lon\n", "'taxi' and 'user' could each be the id"),
        ("id,time,lat,N/S,lon,E/W\na,1,2,-1,3,-1\n", "'N/S' is part of a position"),
        (HEADER, "has no fixes"),
    ],
)
def test_a_fault_is_named_with_its_line(refusal, tiny_chunks, table, message):
    assert message in refusal(table)


def test_every_row_is_used_or_counted_in_any_order(read, listed):
    faults = ["a,{},,", "a,{},0,0", "a,,1,1", ",{},1,1", "a,0,1,1", "a,{},96,255"]
    faults += ["c,{},1,1", "c,{},1,1", "c,{},1,2"]
    rows = [row.format(T + 1) for row in faults] + [HEADER.strip()] + BODY.split() * 50
    for seed in range(3):
        random.Random(seed).shuffle(rows)
        fixes = read(HEADER + "\n".join(rows))
        assert (listed(fixes), fixes.rows, fixes.vehicles) == (RIGHT, 160, 2)
        assert fixes.dropped == {
            "no position": 1,
            "0,0 for an unknown position": 1,
            "no time": 1,
            "no id": 1,
            "a time from a clock that was not set": 1,
            "a position that is not on Earth": 1,
            "two positions at one time": 3,
            "the header again": 1,
            "a repeat of another row": 147,
        }


def test_ids_keep_their_order_when_a_spreadsheet_drops_zeros(read, listed):
    table = "id,time,x,y\n{},0,500,0\n{},0,600,0\n"
    right = [[0, 0, 600, 0], [1, 0, 500, 0]]
    assert listed(read(table.format("010", "009"))) == listed(read(table.format(10, 9))) == right
    assert read(table.format("1", "01")).vehicles == 2
    assert listed(read(table.format("1.50E+02", "\uff19"))) == right


def test_a_stray_byte_does_not_split_a_vehicle(read, tiny_chunks):
    rows = "".join(f"Zoë,{time},500,0,\n" for time in range(20)).encode()
    assert read(b"id,time,x,y,note\n" + rows + "Zoë,20,500,0,".encode() + b"\xe9\n").vehicles == 1


@pytest.mark.parametrize("row", ["a,{},500,7,", "  a   {}  500 7 ", 'a {} "500" 7'])
@pytest.mark.parametrize("rows", [200, 9000])
def test_padded_rows_are_read_in_a_small_and_a_large_file(read, listed, row, rows):
    header = "id,time,x,y\n" if "," in row else "id time x y\n"
    fixes = read(header + "".join(row.format(time) + "\n" for time in range(rows)))
    assert listed(fixes) == [[0, time, 500, 7] for time in range(rows)]


@pytest.mark.parametrize(
    ("titles", "first"),
    [
        ("latitude [deg N],longitude [deg E]", 7),
        ("lat(纬度),lon(经度)", 7),
        ("lat_iso,lon_iso", 11.5),
    ],
)
def test_of_degrees_and_metres_the_plainer_titles_give_the_position(read, titles, first):
    rows = "a,0,48.1,11.5,7,8\na,10,48.101,11.5,9,8\n"

    assert read(f"id,time,{titles},x,y\n{rows}").position[0, 0] == first


def test_lines_keep_their_numbers_below_cells_of_several_lines(read, refusal, listed):
    table = 'id,time,x,y,note\na,0,500,7,"stop at\nthe\nlight"\n\na,1,501,7,"go\n"\n'
    assert listed(read(table)) == [[0, 0, 500, 7], [0, 1, 501, 7]]
    assert "line 8: x is 'far'" in refusal(table + "a,2,far,7,\n")
    assert "line 8: an open quote" in refusal(table + 'a,2,502,7,"on\na,3,503,7,off"\n')


def test_a_row_that_may_be_commented_out_gets_a_warning(read, capsys):
    assert read("id,time,x,y\n#1,0,500,700\n#2,0,510,700\n").vehicles == 2
    assert not capsys.readouterr().err
    assert read("id,time,x,y\na,0,500,700\n#a,1,510,700\n").vehicles == 2
    assert "'#a' is read as an id" in capsys.readouterr().err
