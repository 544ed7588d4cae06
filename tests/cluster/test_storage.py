"""Shared storage across hosts: a file system without `flock`, and SeaweedFS's S3 server."""

import json
import sys
import time
from pathlib import Path

WITHOUT_FLOCK = (sys.executable, Path(__file__).with_name("without_flock.py"))
LOCAL_NODES = Path(__file__).parents[2] / "cluster/local_nodes.py"
FETCH = """
import sys
from pyarrow import fs
fs.copy_files(sys.argv[1], sys.argv[2])
"""


def test_without_flock_a_rival_is_refused_and_another_host_takes_over_from_the_dead(
    hosts, sweep, gate, wait_for, assert_undisturbed, tmp_path
):
    cluster, out = hosts(2), tmp_path / "sweep"
    nodes = cluster.start(
        *WITHOUT_FLOCK, "python", LOCAL_NODES, "--nodes=1", "--cpus=1", on="node1"
    )
    address = next(line.strip() for line in nodes.stdout if line.startswith("127."))
    train = ("dtmarl", "train", "-m", *sweep, f"ray.address={address}")
    # A command that has locks could not keep out a trial that has none.
    assert "does not share file locks" in cluster.run(*train, "out=mixed", on="node1", code=1)

    gate.hold_after(8)
    first = cluster.start(*WITHOUT_FLOCK, *train, f"out={out}", on="node1")
    wait_for(lambda: gate.held() or first.poll() is not None)
    assert gate.held(), first.stdout.read()
    resume = (*WITHOUT_FLOCK, "dtmarl", "resume", "ray.cpus=1")
    for folder in out, out / "000_maddpg_seed0":
        refusal = cluster.run(*resume, f"run={folder}", on="node2", code=1)
        assert "another process is writing" in refusal

    cluster.run("power-off", "node1")
    died_s = time.monotonic()
    gate.open()
    cluster.run(*resume, f"run={out}", on="node2")
    print(f"the sweep finished {time.monotonic() - died_s:.0f} s after its host died")
    assert_undisturbed(out, [0])
    assert not list(out.rglob(".lease")) + list(out.rglob(".lease-*"))


def test_a_sweep_on_s3_outlives_a_restart_of_the_server_and_then_a_worker(
    hosts, sweep, gate, wait_for, assert_undisturbed, tmp_path
):
    keys = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummysecret"}
    cluster = hosts(2, SLURM="1", AWS_DEFAULT_REGION="us-east-1", **keys)
    credentials = [{"accessKey": "dummy", "secretKey": "dummysecret"}]
    user = {"name": "test", "credentials": credentials, "actions": ["Admin"]}
    (tmp_path / "s3.json").write_text(json.dumps({"identities": [user]}))
    (tmp_path / "objects").mkdir()
    out = "s3://bucket/sweep?region=us-east-1&scheme=http&endpoint_override=192.0.2.1:8333"

    def start_server():
        options = ["-master.telemetry=false", "-ip=192.0.2.1", "-dir=objects", "-s3"]
        options += ["-s3.config=s3.json", "-s3.localSocket=s3.sock", "-filer.localSocket=f.sock"]
        options += ["-master.volumeSizeLimitMB=64", "-volume.max=32", "-volume.minFreeSpace=0"]
        with (tmp_path / "weed.log").open("a") as log:
            return cluster.start("weed", "server", *options, "-volume.preStopSeconds=0", stdout=log)

    server = start_server()
    make = "import sys, pyarrow.fs as f; f.FileSystem.from_uri(sys.argv[1])[0].create_dir('bucket')"
    wait_for(
        lambda: not cluster.start("python", "-c", make, f"{out}&allow_bucket_creation=true").wait()
    )

    gate.hold_after(4)
    job = cluster.submit("--no-kill", sweep=[out, *sweep, "seed=0,1"])
    job.wait_for(lambda: len(gate.held()) == 2)
    (weed,) = (each for each in cluster.processes("weed server") if each.name() == "weed")
    weed.terminate()
    server.wait()
    gate.move(12)
    job.wait_for(lambda: "out of service" in job.log)
    start_server()
    checkpoint = "*/tmp/dtmarl-*/checkpoints/00000012.safetensors"  # in the trials' local copies
    job.wait_for(lambda: len(list(cluster.root.glob(checkpoint))) == 2)
    cluster.run("power-off", job.nodes[1])
    gate.open()

    assert job.end() == ("COMPLETED", "The sweep has finished.") and job["Restarts"] == "0"
    assert "answers again" in job.log and "lost its worker" in job.log
    (copy := tmp_path / "copy").mkdir()
    cluster.run("python", "-c", FETCH, out, copy)
    assert_undisturbed(copy, [0, 1])
