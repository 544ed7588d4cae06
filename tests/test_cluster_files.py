"""What can be checked of cluster/ on one machine. tests/cluster runs the recipes on several."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import pytest
import yaml

from dtmarl.api.settings import checked
from dtmarl.config.compose import compose
from dtmarl.config.ray_settings import RaySettings
from dtmarl.config.request import read_request
from dtmarl.errors import UserError
from dtmarl.training.settings import TrainSettings

ROOT = Path(__file__).parents[1]
CLUSTER = ROOT / "cluster"


@pytest.fixture(scope="module")
def kubernetes():
    return {
        each["kind"]: each for each in yaml.safe_load_all((CLUSTER / "rayjob.yaml").read_text())
    }


def test_the_launcher_file_fits_rays_schema():
    schema = distribution("ray").locate_file("ray/autoscaler/ray-schema.json")
    config = yaml.safe_load((CLUSTER / "launcher.yaml").read_text())
    # For listed machines, `ray up` moves this key into a node type before it checks the file.
    assert config.pop("min_workers") == len(config["provider"]["worker_ips"])
    jsonschema.validate(config, json.loads(schema.read_text()))


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="needs shellcheck")
def test_the_shell_scripts_pass_shellcheck(kubernetes):
    for script in (CLUSTER / "slurm.sh").read_text(), kubernetes["ConfigMap"]["data"]["sweep.sh"]:
        result = subprocess.run(["shellcheck", "-"], input=script, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout


def test_the_rayjob_runs_a_valid_sweep_on_a_volume_that_every_pod_mounts(kubernetes):
    script = kubernetes["ConfigMap"]["data"]["sweep.sh"]
    out = re.search(r"^out=(.*)", script, re.MULTILINE)[1]
    arguments = shlex.split(re.search(r"dtmarl train (.*) \|\|", script)[1].replace("$out", out))
    for trial in read_request("train", arguments):
        assert checked(TrainSettings, compose(trial)).out == out

    cluster = kubernetes["RayJob"]["spec"]["rayClusterSpec"]
    assert cluster["rayVersion"].split(".")[:2] == distribution("ray").version.split(".")[:2]
    claim = {"claimName": kubernetes["PersistentVolumeClaim"]["metadata"]["name"]}
    for group in cluster["headGroupSpec"], *cluster["workerGroupSpecs"]:
        pod = group["template"]["spec"]
        (name,) = (v["name"] for v in pod["volumes"] if v.get("persistentVolumeClaim") == claim)
        mount = {"name": name, "mountPath": str(Path(out).parent)}
        assert mount in pod["containers"][0]["volumeMounts"]


def test_the_dockerfile_copies_only_what_exists():
    copies = re.findall(r"^COPY (.*) \S+$", (CLUSTER / "Dockerfile").read_text(), re.MULTILINE)
    assert copies and all((ROOT / name).exists() for name in " ".join(copies).split())


def test_the_head_gets_a_key_for_its_workers():
    assert yaml.safe_load((CLUSTER / "launcher.yaml").read_text())["auth"]["ssh_private_key"]


def test_nodes_install_the_pinned_versions():
    launcher = yaml.safe_load((CLUSTER / "launcher.yaml").read_text())
    lines = [*(CLUSTER / "Dockerfile").read_text().splitlines(), *launcher["setup_commands"]]
    installs = [line for line in lines if "pip install" in line and "--no-deps" not in line]
    assert len(installs) == 3
    assert all(re.search(r"--constraint \S*requirements.txt", line) for line in installs)
    assert "./requirements.txt" in launcher["file_mounts"].values()


def test_nodes_install_the_extras_that_a_sweep_may_need():
    for name in "Dockerfile", "launcher.yaml":
        assert '[geo,search]" "ray[default]"' in (CLUSTER / name).read_text()


def test_the_rayjob_waits_for_its_job_before_it_asks_for_logs():
    steps = re.findall(r"^#   kubectl (\w+)", (CLUSTER / "rayjob.yaml").read_text(), re.MULTILINE)
    assert steps == ["apply", "wait", "logs"]


def slurm_command(*arguments, **variables):
    """The command that the script would run on its Ray cluster."""
    script = (CLUSTER / "slurm.sh").read_text()
    script = script.replace("exec python -m dtmarl.runtime.slurm", "echo")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return subprocess.check_output(
        ["bash", "-c", script, "slurm.sh", *arguments],
        env={**os.environ, "PATH": path, **variables},
        text=True,
    )


@pytest.mark.parametrize(("folder", "command"), [("training", "resume"), ("absent", "train")])
def test_slurm_resumes_a_sweep_behind_a_uri(folder, command, data_dir):
    uri = (data_dir / "format-1/reproduction" / folder).as_uri()
    assert slurm_command(uri).startswith(f"dtmarl {command} ")


def test_an_array_task_gets_its_number_and_a_subfolder_before_a_uris_options(tmp_path):
    uri = tmp_path.as_uri()
    shown = slurm_command(f"{uri}/?use_mmap", "seed=%a", SLURM_ARRAY_TASK_ID="7")
    assert shown == f"dtmarl train -m seed=7 out={uri}/task-7?use_mmap\n"


def test_the_local_script_starts_nodes_and_ends_them():
    command = [sys.executable, CLUSTER / "local_nodes.py", "--nodes=2", "--cpus=1"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as script:
        try:
            settings = RaySettings(address=script.stdout.readline().strip(), cpus=None)
            with settings.session():
                import ray

                assert [node["Resources"]["CPU"] for node in ray.nodes()] == [1, 1]
            print(file=script.stdin, flush=True)
            assert any("killed node" in line for line in script.stderr)
        finally:
            script.terminate()

    assert script.returncode == 0
    with pytest.raises(UserError, match="cannot join"), settings.session():
        pytest.fail("the cluster is still up")
