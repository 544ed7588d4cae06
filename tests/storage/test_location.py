from unittest import mock

import pytest

from dtmarl.errors import UserError
from dtmarl.redaction import redacted
from dtmarl.storage.location import Location
from dtmarl.storage.uris import concealed, revealed
from dtmarl.storage.working_folder import working_folder

pytestmark = pytest.mark.usefixtures("short_leases")


@pytest.fixture
def remote(tmp_path):
    return Location.of(tmp_path.as_uri()) / "run"


def test_a_uri_has_one_writer_at_a_time(remote):
    with (
        working_folder(remote),
        pytest.raises(UserError, match="another process is writing"),
        working_folder(remote),
    ):
        pytest.fail("both hold the folder")
    assert not remote.files()


@pytest.mark.parametrize("left", [".lease", ".lease-dead"])
def test_a_dead_writers_lease_runs_out(left, remote):
    remote.write(left, "a dead process")
    remote.write("checkpoints/1", "kept")
    with working_folder(remote) as folder:
        assert (folder.path / "checkpoints/1").read_text() == "kept"
    assert remote.files() == ["checkpoints/1"]


def test_a_failed_upload_leaves_the_old_checkpoint_and_none_ahead_of_the_policy(remote):
    remote.write("checkpoints/1", "old")
    write = Location.write

    def refuse_the_policy(self, name, content):
        if name == "policy":
            raise OSError("the network is down")
        write(self, name, content)

    with working_folder(remote) as folder:
        (folder.path / "checkpoints/1").rename(folder.path / "checkpoints/2")
        (folder.path / "policy").write_text("new")
        with mock.patch.object(Location, "write", refuse_the_policy), pytest.raises(OSError):
            folder.publish()
        assert (remote / "checkpoints").files() == ["1"]
        folder.publish()
    assert remote.files() == ["checkpoints/2", "policy"]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("no s3://key:a/b+c@bucket/run@2 here", "no s3://***@bucket/run@2 here"),
        ("s3://key:12/a@b@bucket", "s3://***@bucket"),
        ("/home/s3:/key:a@bucket", "/home/s3:/***@bucket"),
        ("[s3://k:a@one,s3://k:b@two/x]", "[s3://***@one,s3://***@two/x]"),
        ("abfs://c@host/x?sv=1&sig=a%2F&se=2", "abfs://c@host/x?sv=1&sig=***&se=2"),
        ("hdfs://host:8020/run@2", "hdfs://host:8020/run@2"),
        ("s3://b/x?endpoint_override=host:9000", "s3://b/x?endpoint_override=host:9000"),
    ],
)
def test_only_credentials_are_redacted(text, shown):
    assert redacted(text) == str(UserError(text)) == redacted(shown) == shown


def test_each_path_gets_the_credentials_that_were_typed_for_it():
    first, second = concealed("x3://a:o/+@b/first"), concealed("x3://b:two@b/second")
    assert revealed(f"{first}/trial") == "x3://a:o%2F%2B@b/first/trial"
    assert revealed(second) == "x3://b:two@b/second"
    assert revealed(f"{first}?endpoint=other") == "x3://b/first?endpoint=other"


def test_a_folder_inside_a_uri_is_named_before_its_options():
    assert str(Location.of("store://bucket/a/?region=x") / "b") == "store://bucket/a/b?region=x"
