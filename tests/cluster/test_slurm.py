"""cluster/slurm.sh under a real Slurm, which tracks processes without cgroups."""

import re
import time

import pytest

FINISHED = ("COMPLETED", "The sweep has finished.")
UNFINISHED = "The sweep has not finished. Unless Slurm has requeued the job, submit it again."
FAILED = (
    "FAILED",
    "The sweep has failed. Put right what is reported above, and submit the job again.",
)


@pytest.fixture
def hold(gate, table, tmp_path):
    """Wait until both trials of `job` stand still at the gate, in its attempt number `start`."""

    def wait(job, start=1):
        job.wait_for(lambda: job.log.count("training 2 of 2 trials") == start)
        statuses = lambda: [row["status"] for row in table(tmp_path / "sweep")]  # noqa: E731
        job.wait_for(lambda: statuses() == ["running"] * 2 and len(gate.held()) >= 2)

    return wait


def let_them_notice(gate, held_at):
    """A trial looks for a request to stop at most once a second, so it gets several chances."""
    for iteration in held_at + 2, held_at + 4, held_at + 6:
        time.sleep(2)
        gate.move(iteration)


def forget_held(gate):
    for file in gate.folder.glob("*.held"):
        file.unlink()


def test_trials_save_at_the_time_limit_at_a_requeue_and_when_pre_empted(
    hosts, sweep, gate, hold, table, assert_undisturbed, tmp_path
):
    cluster, out = hosts(2, SLURM="1"), tmp_path / "sweep"

    def see_them_save(job, times, held_at):
        job.wait_for(lambda: job.log.count("saving and stopping") == times)
        let_them_notice(gate, held_at)
        job.wait_for(lambda: job.log.count(UNFINISHED) == times)
        assert [row["status"] for row in table(out)] == ["stopped"] * 2
        assert "lost its worker" not in job.log
        forget_held(gate)

    gate.hold_after(2)
    first = cluster.submit("--mem=8G", "--gpus=2", sweep=[out, *sweep, "seed=0,1"])
    hold(first)
    assert {row["node"].split("/")[0] for row in table(out)} == {"node1", "node2"}
    raylets = [" ".join(each.cmdline()) for each in cluster.processes("raylet/raylet ")]
    assert [re.search(r",GPU,(\d+)", each)[1] for each in raylets] == ["1", "1"]
    cluster.run("scontrol", "update", f"job={first.number}", "EndTime=now+140")
    see_them_save(first, 1, 2)
    assert first.end() == ("FAILED", UNFINISHED)

    job = cluster.submit("--mem-per-cpu=2G", sweep=[out, *sweep, "seed=0,1"])
    hold(job)
    cluster.run("scontrol", "requeue", job.number)
    see_them_save(job, 1, 8)
    hold(job, start=2)
    cluster.run("sbatch", "--partition=urgent", "--nodes=2", "--exclusive", "--wrap=true")
    see_them_save(job, 2, 14)
    gate.open()

    assert job.end() == FINISHED and job["Restarts"] == "2"
    assert job.log.count("Ray is up") == 3  # no start has erased the log
    assert_undisturbed(out, [0, 1])
    assert not cluster.processes("raylet") and not list(cluster.root.glob("node*/tmp/ray*"))


def test_a_job_outlives_an_unplugged_worker_and_then_a_dead_first_node(
    hosts, sweep, gate, hold, wait_for, assert_undisturbed, tmp_path
):
    cluster = hosts(4, SLURM="1")
    cluster.run("scontrol", "update", "node=node4", "state=drain", "reason=spare")
    gate.hold_after(4)
    job = cluster.submit(sweep=[tmp_path / "sweep", *sweep, "seed=0,1"])
    hold(job)
    head, worker = job.nodes
    cluster.run("cut-off", worker)
    job.wait_for(lambda: "saving and stopping" in job.log)
    let_them_notice(gate, 4)
    job.wait_for(lambda: job.log.count("Ray is up") == 2)
    forget_held(gate)
    hold(job, start=2)
    assert job.nodes[0] == head  # where the earlier head was
    cluster.run("scontrol", "update", "node=node4", "state=resume")
    cluster.run("power-off", head)
    job.wait_for(lambda: job.log.count("Ray is up") == 3)
    gate.open()

    assert job.end() == FINISHED and not {head, worker} & set(job.nodes)
    assert_undisturbed(tmp_path / "sweep", [0, 1])
    wait_for(lambda: not list(cluster.root.glob(f"{worker}/tmp/ray*")))  # though Slurm lost it


def test_the_tasks_of_an_array_share_nodes_that_slurm_knows_by_aliases(
    hosts, sweep, gate, ray_default, assert_undisturbed, tmp_path
):
    cluster = hosts(2, SLURM="1", ALIASES="1", PYTHONPATH=ray_default)
    for host in "node1", "node2":
        cluster.run("mkdir", "/tmp/site", on=host)
    gate.hold_after(4)
    array = cluster.submit(
        *("--array=0,1", "--mem=4G"),
        sweep=[tmp_path / "sweep", *sweep, "seed=%a"],
        env={"TMPDIR": "/tmp/site"},
    )
    jobs = [type(array)(cluster, f"{array.number}_{task}") for task in (0, 1)]
    jobs[0].wait_for(lambda: len(gate.held()) == 2)

    assert jobs[0].nodes == jobs[1].nodes == ["alias1", "alias2"]
    raylets = [" ".join(each.cmdline()) for each in cluster.processes("raylet/raylet ")]
    addresses = sorted(re.search(r"--node_ip_address=(\S+)", each)[1] for each in raylets)
    assert addresses == ["192.0.2.10"] * 2 + ["192.0.2.11"] * 2
    for raylet in raylets:
        assert f"--object_store_memory={200 * 2**20} " in raylet
        assert "--temp_dir=/tmp/site/" in raylet
    assert {each.nice() for each in cluster.processes("ray::")} == {cluster.init.nice()}
    # The first of these asks cloud metadata addresses, and the second listens on port 10001.
    assert not cluster.processes("dashboard.py") and not cluster.processes("ray.util.client")
    gate.open()

    for task, job in enumerate(jobs):
        assert job.end() == FINISHED
        assert job.log.startswith("Ray is up on alias[1-2], with its head at 192.0.2.10:")
        assert not re.search("error|ray stop|Killed", job.log)
        assert_undisturbed(tmp_path / f"sweep/task-{task}", [task])
    assert not cluster.processes("ray::") and not list(cluster.root.glob("node*/tmp/site/ray*"))


def test_a_head_that_cannot_start_or_be_reached_ends_the_job_with_the_reason(hosts, tmp_path):
    cluster = hosts(2, SLURM="1")
    for address, node, reason in [
        ("192.0.2.11", "node1", "Cannot assign requested address"),
        ("127.0.1.1", "node2", "Connection refused"),
    ]:
        head = {"DTMARL_HEAD_ADDRESS": address}
        job = cluster.submit("--mem=500M", sweep=[tmp_path / "sweep"], env=head)
        assert job.end() == FAILED and "500 MB may be too little" in job.log
        assert re.search(f"cannot start on {node} with its head at {address}.*{reason}", job.log)
    assert not cluster.processes("raylet") and not list(cluster.root.glob("node*/tmp/ray*"))


def test_locks_that_hold_within_one_node_are_refused_and_the_advice_works(
    hosts, sweep, assert_undisturbed, tmp_path
):
    cluster, disk, mount = hosts(2, SLURM="1"), tmp_path / "disk", tmp_path / "mount"
    disk.mkdir()
    mount.mkdir()
    for host in "node1", "node2":  # the kernel keeps the locks of each FUSE mount to itself
        cluster.run("bindfs", disk, mount, on=host)

    job = cluster.submit(sweep=[mount / "sweep", *sweep, "seed=0,1"])
    assert job.end() == FAILED
    advice = re.search(r"node node2/\w+ does not share file locks .* as (file:\S+),", job.log)
    assert cluster.submit(sweep=[advice[1], *sweep, "seed=0,1"]).end() == FINISHED
    assert_undisturbed(disk / "sweep", [0, 1])
