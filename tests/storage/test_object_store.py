"""The URI path against moto's S3 server."""

import json
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import dtmarl
from dtmarl.errors import UserError
from dtmarl.storage import lease, store
from dtmarl.storage.location import Location
from dtmarl.storage.lock import exclusive
from dtmarl.storage.working_folder import working_folder
from dtmarl.training.checks import with_warm_start
from dtmarl.training.sweep.folder import create_sweep

TINY = (
    *("scenario.devices=5", "scenario.stations=3", "iterations=4", "runners=0", "algo=mappo"),
    *("evaluation.every=2", "evaluation.episodes=2", "checkpoints.every_share=0.5"),
    *("algo.states_per_round=16", "algo.batch_states=4", "algo.actor.host_width=8"),
)


@pytest.fixture(scope="module")
def ray_with_s3(s3):
    """Started second, so that its workers inherit the store's environment."""
    with dtmarl.ray_session(cpus=1):
        yield


@pytest.fixture(scope="module")
def run(s3, ray_with_s3):
    return dtmarl.train(*TINY, out=s3.uri("run"))


@pytest.fixture
def outage(s3, monkeypatch):
    """`outage(seconds)` takes the store down, by a clock on which each pause takes 5 minutes."""
    clock = SimpleNamespace(now_s=0.0)

    def pause(seconds):
        clock.now_s += 300

    def begin(seconds):
        end_s = clock.now_s + seconds
        s3.is_down = lambda method: clock.now_s < end_s

    monkeypatch.setattr(store, "time", SimpleNamespace(monotonic=lambda: clock.now_s, sleep=pause))
    monkeypatch.setattr(store, "_SAME_OUTAGE_S", 1000)
    yield begin
    begin(0)


def contents(folder):
    return {name: folder.read(name) for name in folder.files()}


def leaks(s3, *folders):
    files = (file for folder in folders for file in Path(folder).rglob("*") if file.is_file())
    return [file for file in files if s3.token.encode() in file.read_bytes()]


def test_a_write_is_one_upload_without_a_copy_or_a_deletion(s3):
    folder = Location.of(s3.uri("put"))
    s3.requests.clear()
    folder.write("file", "whole")
    assert not {"COPY", "DELETE"} & set(s3.requests)
    assert contents(folder) == {"file": b"whole"}


def test_of_writers_that_start_together_one_at_a_time_holds_the_folder(s3, short_leases):
    folder, together = Location.of(s3.uri("race")), threading.Barrier(3)

    def count():
        together.wait()
        with exclusive(folder, wait_s=1000) as held:
            before = held.read("count") or b""
            time.sleep(0.1)
            held.write("count", before + b"+")

    with ThreadPoolExecutor(3) as threads:
        for writer in [threads.submit(count) for _ in range(3)]:
            writer.result()
    assert contents(folder) == {"count": b"+++"}


def test_a_writer_that_was_given_up_for_dead_writes_nothing_more(s3, short_leases, monkeypatch):
    folder = Location.of(s3.uri("taken"))
    monkeypatch.setattr(lease, "_RENEW_EVERY_S", 3600)
    with working_folder(folder) as stalled:
        (stalled.path / "metrics.csv").write_text("stale")
        time.sleep(0.1)  # its heartbeat is now asleep for good
        monkeypatch.setattr(lease, "_RENEW_EVERY_S", 0.4)
        with exclusive(folder) as successor:
            successor.write("metrics.csv", "new")
        with pytest.raises(UserError, match="another process is writing"):
            stalled.publish()
    assert contents(folder) == {"metrics.csv": b"new"}


def test_a_store_that_takes_no_writes_does_not_cost_the_holder_its_lease(s3, short_leases):
    folder, is_over = Location.of(s3.uri("held")), threading.Event()
    with exclusive(folder) as held:
        s3.is_down = lambda method: method in ("PUT", "POST") and not is_over.is_set()
        threading.Timer(2 * lease._EXPIRES_AFTER_S, is_over.set).start()
        with pytest.raises(UserError, match="another process is writing"), exclusive(folder):
            pytest.fail("both hold the folder")
        is_over.wait()
        held.write("file", "still mine")
    assert contents(folder) == {"file": b"still mine"}


def test_a_run_rides_out_five_minutes_and_loses_nothing(s3, run, outage, monkeypatch, capsys):
    write, begun = Location.write, []

    def fail_at_a_checkpoint(self, name, content):
        if name.endswith("00000002.safetensors") and not begun:
            begun.append(outage(300))
        write(self, name, content)

    monkeypatch.setattr(Location, "write", fail_at_a_checkpoint)
    disturbed = dtmarl.train(*TINY, out=s3.uri("disturbed"))

    said = capsys.readouterr().err
    assert "out of service" in said and "answers again" in said and s3.token not in said
    ours, expected = (
        {name: data for name, data in contents(folder).items() if "tensorboard" not in name}
        for folder in (Location.of(disturbed.location), Location.of(run.location))
    )
    assert ours == expected and "checkpoints/00000004.safetensors" in ours


def test_an_outage_without_end_is_given_up(s3, outage, monkeypatch):
    monkeypatch.setattr(store, "LONGEST_OUTAGE_S", 0)
    outage(10**6)
    with pytest.raises(UserError, match="out of service for"):
        dtmarl.resume(run=s3.uri("endless"))


def test_every_command_reads_a_uri_and_repeats_no_secret(s3, run, cli, data_dir, tmp_path):
    copy = Location.of(tmp_path / "copy")
    for name, content in contents(Location.of(run.location)).items():
        (copy / name).path.parent.mkdir(parents=True, exist_ok=True)
        copy.write(name, content)
    snapshots = data_dir / "placement/paper-5x3.jsonl"
    Location.of(s3.uri("data")).write("slots.jsonl", snapshots.read_text().splitlines()[0])
    last = s3.uri("run/checkpoints/00000004.safetensors")
    policies = [last, s3.uri("run"), s3.uri("run/policy.safetensors"), str(copy)]

    played = dtmarl.evaluate(policies=policies, episodes=2, slots=1, out=tmp_path / "played")
    decided = cli("decide", f"policy={last}+polish", f"snapshots={s3.uri('data/slots.jsonl')}")
    joint = cli("simulate", f"policy={s3.uri('run')}", "runs=2", "slots=5", "out=joint")
    warm = dtmarl.train(*TINY, "iterations=1", warm_start=last, out=tmp_path / "warm")

    assert played.summary["cost"].nunique() == 1 and "devices 5" in str(played)
    assert len(json.loads(decided.stdout)["twin"]) == 5 and joint.returncode == 0, joint.stderr
    assert warm.summary["cost"][0] == run.summary["cost"].iloc[-1]
    said = [repr(run), repr(played), *(each.stdout + each.stderr for each in (decided, joint))]
    assert s3.token not in "".join(said) and not leaks(s3, tmp_path)


def test_a_sweep_takes_its_credentials_to_the_workers_and_saves_none(s3, run, cli, monkeypatch):
    import ray
    from ray import tune

    fit, pickles = tune.Tuner.fit, []

    def fit_and_keep_the_state(tuner):
        state = Path(fit(tuner).experiment_path)
        pickles.extend(file.read_bytes() for file in state.rglob("*") if file.is_file())

    monkeypatch.setattr(tune.Tuner, "fit", fit_and_keep_the_state)
    start = f"warm_start={s3.uri('run/best_policy.safetensors')}"
    swept = cli("train", "-m", *TINY, "iterations=1", start, f"out={s3.uri('sweep')}")
    resumed = dtmarl.resume(run=s3.uri("sweep"))

    assert swept.returncode == 0, swept.stderr
    assert list(resumed.summary["status"]) == ["finished"]
    assert s3.token not in swept.stdout + swept.stderr + repr(resumed)
    assert s3.token.encode() not in b"".join(contents(Location.of(resumed.location)).values())
    played = cli("evaluate", f"policies=[{s3.uri('sweep')}]", "episodes=2", "slots=1", "out=e")
    assert played.returncode == 0, played.stderr
    assert s3.token not in played.stdout + played.stderr and not leaks(s3, "e")
    session = Path(ray.nodes()[0]["RayletSocketName"]).parents[1]
    assert pickles and s3.token.encode() not in b"".join(pickles) and not leaks(s3, session)


def test_a_swept_warm_start_is_labelled_without_its_secret(s3, run, settings, tmp_path):
    start = f"warm_start={s3.uri('run')}"
    create_sweep(Location.of(tmp_path), [with_warm_start(settings(*TINY, start))], [[start]])
    assert "s3://***@bucket/run" in (tmp_path / "sweep.yaml").read_text()
    assert not leaks(s3, tmp_path)


@pytest.mark.parametrize(
    ("call", "key", "where", "message"),
    [
        ("resume", "run", {"key": "wrong"}, "check the credentials"),
        ("resume", "run", {"bucket": "absent"}, "has no config.yaml"),
        ("evaluate", "policies", {}, "no such file or folder"),
        ("evaluate", "out", {}, "must be a folder"),
        ("decide", "snapshots", {}, "no such file"),
        ("train", "warm_start", {}, "no policy file"),
        ("train", "out", {"bucket": "bad:name"}, "cannot open"),
    ],
)
def test_an_error_and_its_traceback_hold_no_secret(call, key, where, message, s3):
    with pytest.raises(UserError, match=message) as raised:
        getattr(dtmarl, call)(**{key: s3.uri("nothing", **where)})
    assert s3.token not in "".join(traceback.format_exception(raised.value))


def test_a_large_object_is_read_in_one_request(s3):
    place, content = Location.of(s3.uri("large")), bytes(range(256)) * 20_000
    place.write("file", content)
    s3.requests.clear()

    assert place.read("file") == content
    assert s3.requests.count("GET") == 1


@pytest.mark.parametrize("size", [0, 1_000, 300_000, 900_000])
def test_an_object_that_is_replaced_while_it_is_read_comes_whole(s3, monkeypatch, size):
    place, left = Location.of(s3.uri("replaced")), [b"new" * size]
    place.write("file", b"old" * 300_000)

    def replace_before_the_first_get(method):
        if method == "GET" and left:
            place.write("file", left.pop())

    monkeypatch.setattr(s3, "is_down", replace_before_the_first_get)

    assert place.read("file") == b"new" * size
