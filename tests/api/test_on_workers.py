"""`evaluate` and `simulate` on Ray, against the same commands in one process."""

import csv
import os
import signal
import threading
import time

import numpy as np
import pytest

from dtmarl import load_scenario
from dtmarl.experiments.evaluation.timing import calibrated_ms
from dtmarl.experiments.workers.splitting import shares
from dtmarl.policies.learned.policy import shipped_path
from dtmarl.runtime.session import ray_session

SMALL = ("scenario.devices=6", "scenario.stations=3", "episodes=5", "slots=3")
JOINT = (*SMALL[:2], "runs=5", "slots=20", "warmup_slots=5", "max_aoci=6", "max_aoi=6")
PLUGINS = """
import os, pathlib, time, warnings
import numpy as np
from pettingzoo.utils import BaseParallelWrapper
import dtmarl

class Stateless:
    stateless = True

    def __init__(self, scenario):
        self.nearest = dtmarl.make_policy("nearest", scenario)
        self.is_on_worker = os.getpid() != int(pathlib.Path("driver").read_text())

    def decide(self, snapshot):
        if self.is_on_worker:
            self.on_worker()
        return self.nearest.decide(snapshot)

    def on_worker(self):
        pathlib.Path("worker").touch()

class Stateful(Stateless):
    def __init__(self, scenario):
        self.scenario = scenario
        np.random.seed(1)

    def decide(self, snapshot):
        return dtmarl.make_policy("random", self.scenario, np.random.randint(99)).decide(snapshot)

def variant(on_worker):
    return type("Variant", (Stateless,), {"stateless": True, "on_worker": on_worker})

@variant
def Noisy(self):
    print("thinking")
    warnings.warn("an old habit")

@variant
def Refusing(self):
    raise dtmarl.UserError("not today")

@variant
def Broken(self):
    return 1 / 0

@variant
def Dying(self):
    if not pathlib.Path("died").exists():
        pathlib.Path("died").touch()
        os._exit(1)

@variant
def Endless(self):
    pathlib.Path(f"busy{os.getpid()}").touch()
    time.sleep(600)

class Remover(Stateless):
    stateless = True

    def __init__(self, scenario):
        super().__init__(scenario)
        for file in pathlib.Path().glob("only_here.*"):
            file.unlink()

class Tiring(BaseParallelWrapper):
    steps = 0

    def step(self, actions):
        self.steps += 1
        seen, rewards, *rest = self.env.step(actions)
        return seen, {agent: each - self.steps for agent, each in rewards.items()}, *rest

class Forgetful(BaseParallelWrapper):
    stateless = True
"""


@pytest.fixture(scope="module")
def on_ray():
    with ray_session(cpus=2):
        import ray

        yield f"ray.address={ray.get_runtime_context().gcs_address}"


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    """The plug-ins are at hand, and no pictures are saved."""
    (tmp_path / "mine.py").write_text(PLUGINS)
    (tmp_path / "driver").write_text(str(os.getpid()))
    monkeypatch.setattr("dtmarl.experiments.evaluation.policies._save_pictures", lambda *_: None)
    monkeypatch.setattr("dtmarl.experiments.evaluation.sweeps.save_figure", lambda *_: None)
    monkeypatch.setattr("dtmarl.api.simulate.save_figure", lambda *_: None)


def tables(folder):
    """The text of every cell but those of decision_ms, and the saved settings."""
    found = {file.name: file.read_text() for file in folder.glob("*.yaml")}
    for file in folder.glob("*.csv"):
        rows = list(csv.reader(file.read_text().splitlines()))
        kept = [at for at, name in enumerate(rows[0]) if name != "decision_ms"]
        found[file.name] = [[row[at] for at in kept] for row in rows]
    return found


def summary(folder):
    return list(csv.DictReader((folder / "summary.csv").read_text().splitlines()))


@pytest.fixture
def same(cli, on_ray, tmp_path):
    """Run a command both ways and compare. Returns what it wrote to stderr on Ray."""

    def compare(*command, between=lambda: None):
        alone = cli(*command, "out=alone")
        assert alone.returncode == 0, alone.stderr
        assert not (tmp_path / "worker").exists()  # a running Ray is not used unasked
        between()
        spread = cli(*command, "out=spread", on_ray)
        assert spread.returncode == 0, spread.stderr
        assert tables(tmp_path / "spread") == tables(tmp_path / "alone") != {}
        return spread.stderr

    return compare


def test_the_built_in_policies_give_the_same_tables(same):
    seeded = "random,anneal,random+polish"
    options = "options.anneal_evaluations=10", "options.polish_evaluations=10"
    same("evaluate", *SMALL, "slots=1", f"policies=[{seeded},exact,greedy]", *options)


def test_a_batch_of_heuristics_is_the_same_in_pieces_down_to_one_episode(same):
    policies = "policies=[random,nearest,greedy,local_search_scaled]"
    assert "CPUs" not in same("evaluate", "scenario=mobile", "episodes=3", "slots=2", policies)


def test_bounds_are_the_same_where_twins_stay_built_even_for_a_policy_with_state(same, tmp_path):
    policies = "policies=[mine.py:Stateful,exact,mine.py:Stateless+polish]"
    errors = same("evaluate", "scenario=mobile", *SMALL, "episodes=2", policies)
    assert {"slot_bound", "lower_bound"} <= summary(tmp_path / "spread")[0].keys()
    assert errors.count("plays in this process") == 1
    assert (tmp_path / "worker").exists()


def test_workers_need_neither_the_policy_file_nor_the_trace(same, tmp_path):
    def write_files():
        fixes = (f"{v},{t},{400 + 9 * v + t % 7},{300 + t}\n" for v in range(8) for t in range(300))
        (tmp_path / "only_here.csv").write_text("id,time,x_m,y_m\n" + "".join(fixes))
        shipped = shipped_path("pretrained", load_scenario("mobile"))
        (tmp_path / "only_here.safetensors").write_bytes(shipped.read_bytes())

    write_files()
    scenario = "scenario=mobile", "scenario.trace_file=only_here.csv", "scenario.episode_slots=6"
    policies = "policies=[only_here.safetensors,mine.py:Remover]"
    errors = same("evaluate", *scenario, *SMALL, policies, between=write_files)
    assert errors.count("outside its training: devices") == 1


def test_a_sweep_gives_the_same_tables(same, sweep):
    sweep("scenario.devices=4,5", "seed=0,1")
    same("evaluate", "policies=[sweep,mine.py:Stateless]", "episodes=3", "slots=2")


def test_a_wrapper_with_state_plays_each_policy_in_one_piece(same):
    policies = "policies=[random,mine.py:Stateful]"
    errors = same("evaluate", *SMALL, "env.wrapper=mine.py:Tiring", policies)
    assert "only 1 of Ray's 2 CPUs can be used: each policy plays in one piece" in errors


def test_a_stateless_wrapper_is_split(same, tmp_path):
    wrapper = "env.wrapper=mine.py:Forgetful"
    assert "CPUs" not in same("evaluate", *SMALL, wrapper, "policies=[mine.py:Stateless]")
    assert (tmp_path / "worker").exists()


def test_another_environment_gives_the_same_returns(same, games):
    same("evaluate", f"env.factory={games('Careless')}", "policies=[random]", "episodes=3")


@pytest.mark.parametrize("policy", ["Stateless", "Stateful"])
def test_a_simulation_gives_the_same_tables(same, tmp_path, policy):
    # At this size a batch holds two runs.
    size = "scenario.devices=250", "scenario.stations=200", "slots=4"
    errors = same("simulate", *JOINT, *size, f"policy=mine.py:{policy}")
    assert "CPUs" not in errors
    assert (tmp_path / "worker").exists() == ("in this process" not in errors)
    assert (tmp_path / "worker").exists() == (policy == "Stateless")


def test_a_single_batch_is_placed_in_pieces_and_scheduled_whole(same):
    errors = same("simulate", *JOINT, "policy=greedy", "scenario=mobile")
    assert "only 1 of Ray's 2 CPUs can be used: after placement" in errors


def test_a_warning_is_shown_once_and_all_that_is_printed_goes_to_stderr(cli, on_ray):
    policies = "policies=[exact,mine.py:Noisy]", "options.exact_time_limit_s=1e-9"
    result = cli("evaluate", "scenario=mobile", *SMALL, "slots=1", *policies, "out=out", on_ray)
    assert result.stderr.count("warning: exact stopped") == 1
    assert result.stderr.count("UserWarning: an old habit") == 1
    assert (result.stderr.count("thinking"), result.stdout.count("thinking")) == (5, 0)


def test_decisions_are_timed_by_the_calling_process(cli, on_ray, tmp_path, monkeypatch):
    """Its clock alone says that each takes 7 s."""
    ticks = iter(range(0, 10**6, 7))
    clock = type("Clock", (), {"perf_counter": ticks.__next__})
    monkeypatch.setattr("dtmarl.experiments.evaluation.timing.time", clock)
    cli("evaluate", *SMALL, "slots=1", "policies=[nearest,exact]", "out=out", on_ray)
    assert [float(row["decision_ms"]) for row in summary(tmp_path / "out")] == pytest.approx(
        [7000, 7000]
    )


def test_workers_that_are_twice_as_slow_do_not_change_the_median():
    assert calibrated_ms([2, 4, 6, 8, 90], theirs=[8, 2], ours=[4, 1]) == 3000


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("Refusing", "error: policy mine.py:Refusing: not today"),
        ("Broken", "return 1 / 0"),
    ],
)
def test_an_error_on_a_worker_is_reported(cli, on_ray, tmp_path, policy, message):
    result = cli("evaluate", *SMALL, f"policies=[mine.py:{policy}]", "out=out", on_ray)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr
    assert not (tmp_path / "out/summary.csv").exists()


def test_a_node_that_lacks_the_code_is_named(cli, on_ray, tmp_path):
    (tmp_path / "only_here.py").write_text(PLUGINS)
    errors = cli("evaluate", *SMALL, "policies=[only_here.py:Remover]", on_ray).stderr
    assert "cannot load policy=only_here.py:Remover: no file" in errors
    assert "Give every node the same code" in errors


def test_a_lost_worker_changes_nothing(same, tmp_path):
    same("evaluate", *SMALL, "policies=[mine.py:Dying]")
    assert (tmp_path / "died").exists()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_ctrl_c_ends_the_pieces_on_a_ray_that_stays(cli, on_ray, tmp_path):
    import psutil  # comes with Ray

    def interrupt():
        wait_for(lambda: any(tmp_path.glob("busy*")))
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    result = cli("evaluate", *SMALL, "policies=[mine.py:Endless]", "out=out", on_ray)
    assert result.returncode == 130
    assert not (tmp_path / "out/summary.csv").exists()
    (busy,) = tmp_path.glob("busy*")
    wait_for(lambda: not psutil.pid_exists(int(busy.name.removeprefix("busy"))))


@pytest.mark.parametrize(("episodes", "batch"), [(1, 40), (100, 1), (100_001, 40)])
def test_pieces_are_whole_batches_that_cover_all_episodes_and_end_small(episodes, batch):
    parts = list(shares(episodes, batch, cpus=2))
    assert np.array_equal(np.concatenate(parts), np.arange(episodes))
    assert all(part.start % batch == 0 for part in parts)
    assert len(parts) < 150 and all(len(part) <= batch for part in parts[-8:])
