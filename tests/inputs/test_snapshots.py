import json

import pytest

from dtmarl import UserError
from dtmarl.inputs.snapshots import read_snapshots
from dtmarl.network.snapshot import NOWHERE

RECORD = {
    "station_xy_m": [[0, 0], [100, 50.5]],
    "cpu_hz": [5e9, 1e10],
    "capacity": [2, 1.0],
    "device_xy_m": [[1, 2], [3, 4], [5, 6]],
    "history_bits": [1e6, 2e6, 3e6],
    "update_bits": [1e5, 2e5, 0],
    "rate_bps": [[1e6, 2e6], [3e6, 4e6], [5e6, 6e6]],
}
LINE = json.dumps(RECORD)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "s.jsonl").write_text(text, encoding=encoding)
        return read_snapshots(tmp_path / "s.jsonl")

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{LINE}\n{LINE}", "utf-8"),
        (f"\n{LINE}\r\n\r\n{LINE}\r\n", "utf-16"),
        (json.dumps(RECORD, indent=2) * 2, "utf-8-sig"),
        (json.dumps([RECORD, RECORD]), "utf-8"),
    ],
)
def test_each_record_becomes_a_batch_of_one(read, text, encoding):
    _, snapshot = read(text, encoding)
    assert {key: getattr(snapshot, key)[0].tolist() for key in RECORD} == RECORD
    assert snapshot.twin_at.tolist() == [[NOWHERE] * 3]
    assert snapshot.capacity.dtype.kind == "i"


def test_twins_stay_where_the_file_puts_them(read):
    assert read(json.dumps({**RECORD, "twin_at": [1, -1, 0]}))[0].twin_at.tolist() == [[1, -1, 0]]


def test_an_unrelated_key_is_ignored_aloud(read, capsys):
    assert len(read(json.dumps({**RECORD, "slot": 7}))) == 1
    assert "ignoring slot" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"twins_at": [0, 0, 1]}, "unknown key twins_at; did you mean twin_at"),
        ({"rate_bps": [[1, 2, 3], [4, 5, 6]]}, r"rate_bps must list one entry per device \(3\)"),
        ({"rate_bps": [[1, 2], [3], [4, 5]]}, r"rate_bps\[1\] must list one entry per station"),
        ({"rate_bps": [[1, 2], [3, 0], [4, 5]]}, r"rate_bps\[1\]\[1\] is 0"),
        ({"cpu_hz": [1e9, float("nan")]}, r"cpu_hz\[1\] is NaN"),
        ({"cpu_hz": [True, 1e9]}, r"cpu_hz\[0\] is true"),
        ({"cpu_hz": 1e9}, "cpu_hz must list"),
        ({"update_bits": [1, -1, 1]}, r"update_bits\[1\] is -1"),
        ({"capacity": [2.5, 2]}, r"capacity\[0\] is 2.5, but must be a whole"),
        ({"capacity": [1, 1]}, "too little capacity"),
        ({"twin_at": [0, 1, 2]}, r"twin_at\[2\] is 2"),
        ({"device_xy_m": []}, "device_xy_m must be a list of one or more"),
        ({"station_xy_m": [[0, 0]] * 2001}, "station_xy_m has 2,001 points, above the limit"),
        ({"station_xy_m": [0] * 2000, "device_xy_m": [0] * 1001}, "devices x stations .* limit"),
    ],
)
def test_a_bad_value_is_named_with_its_file_and_line(read, change, message):
    with pytest.raises(UserError, match=rf"s\.jsonl, line 3: {message}"):
        read(f"{LINE}\n\n{json.dumps(RECORD | change)}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{LINE}\n{LINE[:-9]}", "line 2: not valid JSON"),
        (LINE[:-1] + ', "capacity": [9, 9]}', "capacity is given twice"),
        ('{"cpu_hz": [1]}', "missing station_xy_m"),
        ("7", "a snapshot is a JSON object"),
        ("\n", "holds no snapshots"),
    ],
    ids=["cut", "twice", "missing", "number", "empty"],
)
def test_a_malformed_file_is_explained(read, text, message):
    with pytest.raises(UserError, match=message):
        read(text)
