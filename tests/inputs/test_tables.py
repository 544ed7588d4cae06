import openpyxl
import pytest

from dtmarl import UserError
from dtmarl.inputs.tables import parse_numbers, read_rows


@pytest.fixture
def table(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_rows(tmp_path / "t.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.25,-1200.5\n3,4",
        "0,25;-1200,5\n3;4",
        "sep=;\n0,25;-1.200,5;\n3;4;",
        "0,25\t-1\u202f200,5\n3\t4",
        '"0,25","-1200,5"\n3,4',
        '.25, "-1,200.5"\n\n+3, 4.',
        "# from savetxt\n2.5e-01   -1.2005e+03\n 3 4 ",
        "0.25|\u22121200.5\n\uff13|'4",
    ],
)
def test_any_usual_delimiter_and_number_style_gives_the_same_values(table, text):
    assert parse_numbers(table(text)) == [[0.25, -1200.5], [3, 4]]


def test_rows_keep_the_numbers_an_editor_shows(table):
    assert [row.number for row in table('\n1,2,"two\nlines"\n,,\n3,4,x')] == [2, 5]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.234,7\n950,8", 1.234),
        ("1,234;7\n2,500;8", 1.234),
        ("1.234;7\n2,5;8", 1234),
        ("1.234;7\n2.5;8", 1.234),
        ('"1,234",7\n"1,000,000",8', 1234),
    ],
)
def test_three_digits_after_a_mark_are_read_by_their_context(table, text, value):
    assert parse_numbers(table(text))[0][0] == value


def test_thousands_inferred_from_another_column_are_reported(table, capsys):
    assert parse_numbers(table("1.234;7,5"), {0: "x", 1: "y"}) == [[1234, 7.5]]
    assert "reading x '1.234' as 1234" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["1.234;7", '"1,234",7', "1.234\t7\n950\t8", "1,234;7\n950;8"])
def test_a_number_that_context_leaves_open_is_refused(table, text):
    with pytest.raises(UserError, match=r"row 1: .* could be 1\.234 or 1234"):
        parse_numbers(table(text))


@pytest.mark.parametrize("cell", ["NaN", "inf", "1e999", "10²", "1.2.3", "12 5", "#DIV/0!"])
def test_text_is_never_taken_for_a_number(table, cell):
    with pytest.raises(UserError, match=r"t\.csv, row 2: column 1 .* not a number"):
        parse_numbers(table(f"1,2\n{cell},3"))


@pytest.mark.parametrize("text", ['1,2,"a\n3,4,b\n5,6,c', '"a,1,2\nb",3,4\nc,5,6'])
def test_a_stray_quote_cannot_hide_rows(table, text):
    with pytest.raises(UserError, match="row 1: an open quote"):
        table(text)


def test_a_workbook_keeps_its_numbers_and_refuses_booleans(tmp_path):
    book = openpyxl.Workbook()
    for row in ([1.234, "0,5"], [], [True, 2]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    rows = read_rows(tmp_path / "t.xlsx")
    assert parse_numbers(rows[:1]) == [[1.234, 0.5]]
    with pytest.raises(UserError, match="row 3: column 1 is 'True'"):
        parse_numbers(rows)


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"PK\x03\x04cut", "not a readable"), (b"\xd0\xcf\x11\xe0", "save it as"), (b" \n", "empty")],
)
def test_a_file_without_a_table_is_explained(tmp_path, data, message):
    (tmp_path / "t.xlsx").write_bytes(data)
    with pytest.raises(UserError, match=message):
        read_rows(tmp_path / "t.xlsx")


def test_each_row_has_its_own_count_of_numbers(write):
    assert parse_numbers(read_rows(write("t.csv", "1.5;\n2.5;8\n"))) == [[1.5], [2.5, 8]]
