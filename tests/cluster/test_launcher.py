"""cluster/launcher.yaml over real SSH, and the RayJob's script on the job server of its head."""

import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
HOSTS = ("node1", "node2", "node3")


def prepare_project(folder):
    """What `ray up` needs of a checkout, with the wheel built and the launcher filled in."""
    source = folder / "source"
    for name in "dtmarl", "conf":
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("conf"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    build = ["wheel", "--no-deps", "--no-index", "--no-build-isolation", "--wheel-dir", "dist"]
    subprocess.run([sys.executable, "-m", "pip", "-q", *build, source], cwd=folder, check=True)
    shutil.copy(ROOT / "requirements.txt", folder)
    shutil.copytree(ROOT / "cluster", folder / "cluster")

    launcher = yaml.safe_load((ROOT / "cluster/launcher.yaml").read_text())
    launcher["auth"] = {"ssh_user": "root", "ssh_private_key": "~/.ssh/test"}
    for key in "head_start_ray_commands", "worker_start_ray_commands":
        launcher[key].remove("ray stop")  # it would end every Ray on this machine
        launcher[key][0] += " --num-cpus=1"
    text = yaml.safe_dump(launcher)
    assert "ray stop" not in text
    (folder / "cluster/launcher.yaml").write_text(text)


def prepare_homes(cluster):
    """The hosts reach no registry, so their environments borrow the dependencies from ours."""
    cluster.run("sh", "-c", "python -m venv ~/dtmarl-venv")
    venv = cluster.root / "home/dtmarl-venv"
    cluster.run(venv / "bin/pip", "uninstall", "--yes", "setuptools")  # it hides the pinned one
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    (venv / "pip.conf").write_text("[global]\nno-index = true\ndisable-pip-version-check = true\n")
    for host in HOSTS:
        shutil.copytree(venv, cluster.root / host / "home/dtmarl-venv", symlinks=True)


def test_ray_up_gives_every_node_and_a_sweep_uses_each(
    hosts, sweep, gate, ray_default, table, wait_for, assert_undisturbed, tmp_path
):
    cluster, out = hosts(3, SSH="1", PYTHONPATH=ray_default), tmp_path / "sweep"
    prepare_project(tmp_path)
    prepare_homes(cluster)
    login = {"env": {"RAY_TMPDIR": str(tmp_path)}}  # where the launcher keeps its list of nodes

    cluster.run("ray", "get-auth-token", "--generate")
    said = cluster.run("ray", "up", "--yes", "--no-config-cache", "cluster/launcher.yaml", **login)
    assert "3 of 3 nodes are up: 192.0.2.10 192.0.2.11 192.0.2.12" in said

    gate.hold_after(4)
    train = shlex.join(["dtmarl", "train", "-m", *sweep, "seed=0,1,2", "ray.address=auto"])
    execute = ("ray", "exec", "--no-config-cache", "cluster/launcher.yaml")
    cluster.run(*execute, "--tmux", f"{train} out={out} &>{tmp_path}/sweep.out", **login)
    wait_for(lambda: len(gate.held()) == 3)
    gate.open()
    wait_for(lambda: [row["status"] for row in table(out)] == ["finished"] * 3)
    assert sorted(row["node"].split("/")[0] for row in table(out)) == list(HOSTS)
    assert_undisturbed(out, [0, 1, 2])

    # KubeRay would repeat a job that has FAILED, on a new cluster.
    _, rayjob, files = yaml.safe_load_all((ROOT / "cluster/rayjob.yaml").read_text())
    script = files["data"]["sweep.sh"].replace("/runs/sweep", str(tmp_path / "broken"))
    script = re.sub(r"algo=\S+ 'seed=\S+'", shlex.join(sweep), script)
    (tmp_path / "sweep.sh").write_text(script)
    gate.break_run("000_maddpg_seed0")
    name = rayjob["spec"]["jobId"]
    submit = f"ray job submit --submission-id {name} -- bash {tmp_path}/sweep.sh"
    said = cluster.run(*execute, f"{submit}; ray job status {name}", **login)
    assert "a bug in the channel" in said and f"Job '{name}' was stopped" in said
