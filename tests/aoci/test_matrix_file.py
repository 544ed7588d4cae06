import pytest

from dtmarl.aoci.matrix_file import read_matrix
from dtmarl.errors import UserError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0.875,0.125\n1,0\n",
        "0,875;0,125\r\n1;0\r\n",
        "0.875\t0.125\n\n1\t0",
        "8.75e-01 1.25e-01\n1.0e+00 0.0e+00\n",
        "Übergänge\nto off,to on\n0.875,0.125\n1,0\n",
        "from,off,on\noff,0.875,0.125\non,1,0\n",
        ",0,1\n0,0.875,0.125\n1,1,0\n",
        ",0.875,0.125,\n,1,0,\n",
    ],
)
def test_a_matrix_is_read_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "m.csv").write_bytes(text.encode(encoding))

    assert read_matrix(str(tmp_path / "m.csv")).tolist() == [[0.875, 0.125], [1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.9,0.2\n1,0\n", "row 1 of the matrix: sums to 1.1"),
        ("1,0\n1.5,-0.5\n", r"row 2 of the matrix: the probability 1.5 is outside"),
        ("0.9,O.1\n1,0\n", "row 1: column 2 is 'O.1'"),
        (",0.5,0.5\n0,0.9,0.1\n0,1,0\n", "row 1: column 1 is missing"),
        ("0.9,0.1,x\n1,0,y\n", "row 2: column 3 is 'y', but a row may hold only"),
        ("0.9,\n1,0\n", "row 1: column 2 is missing"),
        ("0,1\n0.9,0.1\n1,0\n", "row 1: the matrix has 2 columns, but more rows"),
        ("a,0.5,0.5\nb,0.9,0.1\nc,1,0\n", "row 1: the matrix has 2 columns, but more rows"),
        ("a,0,1\nb,0.9,0.1\nc,1,0\n", "row 1: the matrix has 2 columns, but more rows"),
        ("0.9,0.1,0\n1,0,0\n", "has 3 entries, but there are 2 rows"),
        ("0.9,0.1,0.3\n1,0\n", "row 1: has more entries"),
        (",on,off\noff,0.1,0.9\non,0,1\n", "same order as the rows"),
        ("0.9,0.1\n1,0\nsource: me\n", "row 3: the last row"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_file_and_row(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)

    with pytest.raises(UserError, match=rf"m\.csv.*{message}"):
        read_matrix(str(tmp_path / "m.csv"))
