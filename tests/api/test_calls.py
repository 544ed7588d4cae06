"""The Python interface: the commands' results, in a process that is left as it was."""

import json
import os
import random
import re
import signal
import subprocess
import sys
from pathlib import Path

import hydra
import matplotlib
import nbclient
import nbformat
import numpy as np
import pytest
import torch

import dtmarl

ROOT = Path(__file__).parents[2]
SIZE = {"devices": 6, "stations": 3}
TYPED = ("scenario.devices=6", "scenario.stations=3")
BRIEF = ("iterations=4", "runners=0", "algo.critic_warmup=2", "algo.states_per_round=8")


def files(folder):
    """All but TensorBoard's, whose events carry the time."""
    found = (each for each in folder.rglob("*") if each.is_file())
    return {str(f.relative_to(folder)): f.read_bytes() for f in found if "tfevents" not in f.name}


def process_state():
    return (
        dict(os.environ),
        [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)],
        sys.excepthook,
        (torch.get_num_threads(), torch.are_deterministic_algorithms_enabled()),
        (random.getstate(), np.random.get_state()[1].tobytes(), torch.get_rng_state().tolist()),  # noqa: NPY002
        dict(matplotlib.rcParams.copy()),
    )


def test_calls_that_start_their_own_ray_leave_the_process_as_it_was(tmp_path):
    with matplotlib.rc_context({"font.size": 30}):
        before = process_state()
        run = dtmarl.train(*BRIEF, scenario=SIZE, out=tmp_path / "a")
        longer = dtmarl.resume(run=run.folder, iterations=6)
        assert process_state() == before

    assert list(run.summary["iteration"]) == [0, 4]
    assert list(longer.summary["iteration"]) == [0, 4, 6]


class TestInTheUsersSession:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def session(cls):
        with dtmarl.ray_session(cpus=2):
            yield

    @pytest.mark.parametrize(
        ("command", "call", "typed", "keys"),
        [
            ("train", "train", (*BRIEF, *TYPED), {}),
            (
                "aoci",
                "sweep_aoci",
                ("p_s=[0.5,1]", "source.change=0.2"),
                {"p_s": np.array([0.5, 1]), "source": {"change": 0.2}},
            ),
            (
                "simulate",
                "simulate",
                (*TYPED, "runs=2", "slots=10", "max_aoci=20"),
                {"scenario": SIZE, "runs": 2, "slots": 10, "max_aoci": 20},
            ),
        ],
    )
    def test_a_call_and_its_command_give_the_same_files(
        self, cli, tmp_path, command, call, typed, keys
    ):
        printed = cli(command, *typed, "out=command").stdout
        with matplotlib.rc_context({"font.size": 30}), torch.no_grad():
            result = getattr(dtmarl, call)(*(() if keys else typed), **keys, out=tmp_path / "call")

        assert result.folder == tmp_path / "call"
        assert files(result.folder) == files(tmp_path / "command")
        assert f"{result}\n" == printed.replace("/command", "/call")
        assert len(result.summary) > 1

    def test_a_sweep_returns_its_trials(self, tmp_path):
        sweep = dtmarl.train(*BRIEF, "seed=1,2", multirun=True, scenario=SIZE, out=tmp_path)
        result = dtmarl.evaluate(
            policies=[sweep.folder, "nearest"], episodes=2, slots=1, out=tmp_path / "e"
        )

        assert list(sweep.summary["overrides"]) == ["seed=1", "seed=2"]
        assert result.summary["seeds"][0] == 2

    def test_another_address_is_refused_and_unused_cpus_are_named(self, tmp_path, capsys):
        with pytest.raises(dtmarl.UserError, match="is connected to the Ray at"):
            dtmarl.sweep_aoci(ray={"address": "127.0.0.1:1", "cpus": 1}, out=tmp_path)
        assert "ray.cpus=1 has no effect" in capsys.readouterr().err


def test_evaluate_takes_a_scenario_and_gives_its_table(cli, tmp_path):
    scenario = dtmarl.load_scenario("mobile", **SIZE)
    cli("evaluate", "scenario=mobile", *TYPED, "episodes=3", "slots=2", "out=command")

    result = dtmarl.evaluate("episodes=3", scenario=scenario, slots=2, out="call")

    ours, theirs = files(result.folder), files(tmp_path / "command")
    assert ours.pop("summary.csv") and theirs.pop("summary.csv")  # they hold decision times
    assert ours == theirs
    assert list(result.summary["policy"]) == ["greedy", "nearest", "random"]


def test_decide_returns_what_the_command_prints(cli, data_dir):
    snapshots = data_dir / "placement/paper-5x3.jsonl"
    printed = cli("decide", f"snapshots={snapshots}", "policy=greedy").stdout.splitlines()

    assert dtmarl.decide(snapshots=snapshots, policy="greedy") == list(map(json.loads, printed))
    assert len(printed) == 4


@pytest.mark.parametrize(
    ("overrides", "keys", "message"),
    [
        ((), {"episode": 3}, "did you mean episodes"),
        ((), {"scenario": {"device": 3}}, "did you mean scenario.devices"),
        (("seed=1",), {"seed": 2}, "seed is given both"),
        ((["seed=1"],), {}, "is not a 'key=value' string"),
        ((), {"multirun": True}, "only `dtmarl train`"),
        ((), {"out": f"{__file__}/below"}, "Not a directory"),
    ],
)
def test_a_mistake_raises_a_user_error(overrides, keys, message):
    with pytest.raises(dtmarl.UserError, match=message):
        dtmarl.evaluate(*overrides, **keys)


def test_a_plugin_that_was_edited_between_calls_is_read_again(tmp_path, data_dir):
    source = (ROOT / "examples/fastest_servers.py").read_text()
    answers = []
    for choice in ("argmax", "argmin"):
        (tmp_path / "mine.py").write_text(source.replace("argmax", choice))
        snapshots = data_dir / "placement/paper-5x3.jsonl"
        answers.append(dtmarl.decide(policy=f"{tmp_path}/mine.py:Fastest", snapshots=snapshots))

    assert answers[0][0]["access"] != answers[1][0]["access"]


def test_a_call_works_inside_a_hydra_application(tmp_path):
    from dtmarl.config.compose import _defaults

    _defaults.cache_clear()
    (tmp_path / "theirs.yaml").write_text("size: 3")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        result = dtmarl.evaluate(policies="nearest", episodes=1, slots=1, out=tmp_path / "e")
        assert hydra.compose("theirs").size == 3
    assert len(result.summary) == 1


def test_type_checkers_see_every_public_name():
    block = (ROOT / "dtmarl/__init__.py").read_text().partition("if TYPE_CHECKING")[2]
    for name, module in dtmarl._MODULES.items():
        assert re.search(rf"from dtmarl.{module} import .*\b{name}\b", block)
    assert set(dtmarl._MODULES) == set(dtmarl.__all__) < set(dir(dtmarl))


def test_importing_the_package_loads_no_library():
    code = "import sys, dtmarl; sys.exit('numpy' in sys.modules or not dtmarl.__version__)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_example_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "examples/quickstart.ipynb", as_version=4)
    client = nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": tmp_path}}
    )

    client.execute()

    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 2
