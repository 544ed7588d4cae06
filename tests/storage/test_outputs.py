import csv
import os

import pytest

from dtmarl import UserError
from dtmarl.storage.lock import sole_writer
from dtmarl.storage.outputs import output_folder, write_atomically, write_csv


def test_each_default_folder_is_new(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {output_folder(None, "train") for _ in range(3)}
    assert folders == set((tmp_path / "runs").iterdir())
    assert len(folders) == 3


def test_a_named_folder_may_start_at_home_but_may_not_be_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert output_folder("~/my runs/é", "train").samefile(tmp_path / "my runs" / "é")
    (tmp_path / "file").touch()
    with pytest.raises(UserError, match="is a file"):
        output_folder("~/file", "train")


def test_a_folder_has_one_writer_at_a_time(tmp_path):
    with (
        sole_writer(tmp_path),
        pytest.raises(UserError, match="another process"),
        sole_writer(tmp_path),
    ):
        pass
    with sole_writer(tmp_path):
        pass


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "f.csv", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*/f\.csv"):
        write_atomically(tmp_path / "f.csv", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"f.csv": "old"}


def test_text_stays_text_and_numbers_stay_exact(tmp_path):
    write_csv(tmp_path / "t.csv", [{"name": "=1+1", "cost": -0.1 - 0.2}, {"name": 'é,"b"', "n": 1}])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [
            ["name", "cost", "n"],
            ["'=1+1", "-0.30000000000000004", ""],
            ['é,"b"', "", "1"],
        ]
