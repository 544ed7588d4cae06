"""Folders on a file system that has no `flock`. tests/cluster does the same across hosts."""

import errno
import fcntl
import os
from contextlib import ExitStack

import pytest

from dtmarl.errors import UserError
from dtmarl.storage.location import Location
from dtmarl.storage.lock import exclusive, lock_state, sole_writer
from dtmarl.storage.outputs import write_atomically

pytestmark = pytest.mark.usefixtures("short_leases")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "my runs é 100% a@b?c#d"


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def refuse(file, operation):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_with_flock_no_lease_is_taken(folder):
    with sole_writer(folder):
        assert names(folder) == {".lock"} and lock_state(folder) == "held"
    assert lock_state(folder) == "free"


def test_without_flock_a_folder_still_has_one_writer(folder, no_flock):
    with sole_writer(folder):
        assert lock_state(folder) == "unsupported"
        with pytest.raises(UserError, match="another process is writing"), sole_writer(folder):
            pytest.fail("both hold the folder")
        write_atomically(folder / "result", "mine")
    assert names(folder) == {".lock", "result"}


def test_a_dead_writer_is_succeeded_whichever_lock_it_left(folder, no_flock):
    folder.mkdir()
    for name in ".lock", ".lease", ".lease-dead":
        (folder / name).write_text("1234\nanother-host\n")
    with sole_writer(folder):
        assert ".lease-dead" not in names(folder)
    assert names(folder) == {".lock"}


def test_a_writer_that_has_lost_its_lease_changes_nothing(folder, no_flock):
    with sole_writer(folder) as held:
        (folder / "checkpoints").mkdir()
        write_atomically(file := folder / "checkpoints/1", "the successor's")
        next(folder.glob(".lease-*")).unlink()  # as a successor does
        for change in lambda: write_atomically(file, "stale"), lambda: held.remove("checkpoints/1"):
            with pytest.raises(UserError, match="another process is writing"):
                change()
        write_atomically(folder.parent / "elsewhere", "free")
    assert file.read_text() == "the successor's"
    write_atomically(file, "no longer guarded")


def test_a_write_during_which_the_lease_is_lost_does_not_land(folder, no_flock, monkeypatch):
    with sole_writer(folder):
        monkeypatch.setattr(os, "fsync", lambda _: next(folder.glob(".lease-*")).unlink())
        with pytest.raises(UserError, match="another process is writing"):
            write_atomically(folder / "result", "stale")
    assert not (folder / "result").exists()


@pytest.mark.parametrize("is_uri", [False, True])
def test_a_patient_writer_says_once_that_it_waits_and_follows_or_gives_up(folder, is_uri):
    location, said = Location.of(folder.as_uri() if is_uri else folder), []
    with ExitStack() as holder:
        holder.enter_context(exclusive(location))
        with (
            pytest.raises(UserError, match="another process is writing"),
            exclusive(location, 3, said.append),
        ):
            pytest.fail("both hold the folder")
        assert said == [f"waiting up to 3 s for an earlier process to leave {location}"]
        with exclusive(location, 1000, lambda message: holder.close()) as held:
            held.write("result", "the successor's")
    assert (folder / "result").read_text() == "the successor's"


def test_a_writer_with_flock_respects_a_lease(folder):
    with (
        exclusive(Location.of(folder.as_uri())),
        pytest.raises(UserError, match="another process is writing"),
        sole_writer(folder),
    ):
        pytest.fail("both hold the folder")
