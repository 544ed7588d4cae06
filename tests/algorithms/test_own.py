"""A user's own algorithm and network, as copies of the examples in another folder."""

import ast
import re
import shutil
import time
from pathlib import Path

import pandas as pd
import pytest
import ray
from ray import tune
from ray.rllib.algorithms.algorithm import Algorithm

import dtmarl
from dtmarl.api.settings import load_settings
from dtmarl.config.groups import TEXTBOOK
from dtmarl.config.plugins import load_plugin
from dtmarl.runtime import ray_internals
from dtmarl.training.checks import check_inputs
from dtmarl.training.folder import write_settings
from dtmarl.training.settings import TrainSettings

ROOT = Path(__file__).parents[2]
TINY = (
    *("runners=0", "evaluation.episodes=2", "evaluation.every=10", "algo.warmup_states=24"),
    *("algo.states_per_round=24", "algo.updates_per_round=7", "algo.batch_states=16"),
)
SMALL = ("scenario.devices=5", "scenario.stations=3", "algo.episode_slots=3")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """`write(old, new, ...)` makes my code/mine.py from the example, with those changes."""
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "my code").mkdir()
    network = (ROOT / "examples/residual.py").read_text().replace("Residual", "Net")
    (folder / "net.py").write_text(network.replace("nn.ReLU()", "nn.ReLU(), nn.Dropout(0.1)"))

    def write_algorithm(*changes):
        text = (ROOT / "examples/matd3.py").read_text().replace("Matd3", "My_TD3")
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert text.count(old) == 1
            text = text.replace(old, new)
        (folder / "mine.py").write_text(text)
        return "algo=my code/mine.py:My_TD3"

    return write_algorithm


NETWORK = "my code/net.py:Net"
NETWORKS = (f"algo.network={NETWORK}", f"algo.critic_network={NETWORK}")


@pytest.mark.parametrize("name", TEXTBOOK)
def test_our_algorithms_use_only_what_a_users_can(name):
    tree = ast.parse((ROOT / f"dtmarl/algorithms/{name}.py").read_text())
    imports = [each for each in ast.walk(tree) if isinstance(each, ast.ImportFrom)]
    (ours,) = (each for each in imports if each.module.startswith("dtmarl"))

    assert ours.module == "dtmarl" and {each.name for each in ours.names} <= set(dtmarl.__all__)
    attributes = {each.attr for each in ast.walk(tree) if isinstance(each, ast.Attribute)}
    assert not [each for each in attributes if each.startswith("_")]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(OffPolicyAlgorithm):", ":", "must be a subclass of dtmarl.OffPolicyAlgorithm"),
        ("(OffPolicyAlgorithm.Settings)", "", "Settings must be a subclass of OffPolicyAlgorithm"),
        (
            "def explore(",
            "def act(",
            r"lacks the method explore\(self, observation, iteration, rng",
        ),
        ("losses(self, iteration: int)", "losses(self)", r"losses\(\) must be defined as"),
        ("self.new_actor(squash=True)", "nn.Linear(2, 2)", r"build\(\) must set self.actor"),
        (
            "self.new_actor(squash",
            "self.new_actor(tanh",
            r"TypeError in build\(\) \(.*mine.py, line",
        ),
        (
            "self.target_actor = self.target_of(self.actor)",
            "self.twin = self.actor",
            "same weights",
        ),
        ("return self.disturbed(actions, self", "return 1 or (self", r"explore\(\) must return a"),
        ("noise * self.actor.is_continuous", "noise", r"explore\(\) must give .* as a one-hot"),
        ('"actor": self.actor_loss', '"policy": self.actor_loss', r"losses\(\) lists 'policy'"),
        ('"actor": self.actor_loss', '"actor": 0', r"losses\(\) must return functions"),
        ("- batch.mean(q)", "- q", r"actor_loss\(\) must return one number"),
        ('"actor": self.actor_loss', '"actor": self.critic_loss', "has no gradient for actor"),
        (
            "if self.is_actors_turn(iteration):\n            return",
            "if np.random.rand() < 0.5:\n            return",
            r"losses\(\) must depend on the iteration",
        ),
        ("batch.reward +", "batch.rewards +", r"raised AttributeError in critic_loss\(\)"),
        ("batch.now, batch.action)", "batch.now)", r"critic_loss\(\)"),
        (
            "        outputs = self.actor(batch.now",
            "        self.steps = 1\n        outputs = self.actor(batch.now",
            r"actor_loss\(\) changes self.steps, which a resumed run would not have",
        ),
        (
            "policy_delay: PositiveInt = 2",
            "policy_delay: PositiveInt",
            "policy_delay needs a value",
        ),
    ],
)
def test_a_broken_class_is_told_which_method_before_ray_starts(write, games, old, new, message):
    with pytest.raises(dtmarl.UserError, match=message):
        dtmarl.train(write(old, new), f"env.factory={games('Patience')}", out="run")

    assert not ray.is_initialized() and not Path("run").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["algo.policy_delay=0"], "algo.policy_delay=0: must be greater than 0"),
        (["algo.polcy_delay=1"], "did you mean algo.policy_delay"),
        ([NETWORKS[0], "algo.network_kwargs.depth=1"], "algo.network=.*unexpected keyword.*depth"),
        (["algo.critic_network=torch.nn:Identity"], r"forward\(\) must map \(N, 14\) to \(N, 2\)"),
        (["algo.network=builtins:max"], "gave int, not a torch.nn.Module"),
    ],
)
def test_its_settings_and_networks_are_checked_too(write, games, keys, message):
    with pytest.raises(dtmarl.UserError, match=message):
        dtmarl.train(write(), f"env.factory={games('Patience')}", *keys, out="run")

    assert not ray.is_initialized()


def test_a_delayed_loss_keeps_its_latest_value_in_the_metrics_also_after_a_resume(write):
    keys = (write(), *SMALL, *TINY, "algo.policy_delay=4", "evaluation.every=1")
    whole = dtmarl.train(*keys, iterations=7, out="whole").folder
    dtmarl.train(*keys, iterations=5, out="resumed")
    dtmarl.resume(run="resumed", iterations=7)

    losses = pd.read_csv(whole / "metrics.csv").actor_loss
    assert losses[:4].isna().all() and (losses[4:] == losses[4]).all()
    assert Path("resumed/metrics.csv").read_text() == (whole / "metrics.csv").read_text()


def test_state_in_an_object_of_its_own_is_found(write, games):
    built = "        self.target_actor = "
    drawn = "        actions = self.actor.differentiable(self.actor("
    algo = write(
        *(built, f"        self.draws = np.random.RandomState(0)\n{built}"),
        *(drawn, f"        self.draws.rand()\n{drawn}"),
    )
    with pytest.raises(dtmarl.UserError, match=r"explore\(\) changes self.draws"):
        dtmarl.train(algo, f"env.factory={games('Patience')}", out="run")


def test_a_network_with_a_random_constant_that_is_not_saved_is_refused(write, games):
    text = Path("my code/net.py").read_text().replace("self.first(x)", "self.first(x) + self.shift")
    shift = "super().__init__(); import torch; self.shift = torch.randn(width)"
    Path("my code/net.py").write_text(text.replace("super().__init__()", shift))

    with pytest.raises(dtmarl.UserError, match="other outputs once it is saved and loaded"):
        dtmarl.train(write(), NETWORKS[0], f"env.factory={games('Patience')}", out="run")


def test_its_settings_may_have_any_name_and_survive_a_move_of_its_file(write, capsys):
    own = "epochs: int = 3\n        noise_profile: str = 'a'\n        my_kwargs: dict = {}"
    built = "        self.target_actor = "
    algo = write(
        *("target_noise_limit: Non", f"{own}\n        target_noise_limit: Non"),
        *(built, f"        self.forgotten = nn.Linear(self.state_size, 1)\n{built}"),
    )
    keys = [algo, *SMALL, "algo.epochs=5", "algo.noise_profile=cosine", "algo.my_kwargs.a=1"]
    check_inputs(run := load_settings("train", TrainSettings, keys))
    write_settings(Path.cwd(), run)
    shutil.move("my code/mine.py", "moved.py")

    again = load_settings("train", TrainSettings, ["--config=config.yaml", "algo=moved.py:My_TD3"])

    assert (again.algo.epochs, again.algo.noise_profile, again.algo.my_kwargs) == (
        5,
        "cosine",
        {"a": 1},
    )
    assert "losses() does not list forgotten" in capsys.readouterr().err


def test_a_killed_run_resumes_to_the_same_bytes_on_a_runner(write, games, spawn):
    keys = (write(), *NETWORKS, *TINY, f"env.factory={games('Game')}", "iterations=200")
    killed = spawn("train", *keys, "out=killed")
    while len(list(Path("killed").glob("checkpoints/0*"))) < 2:
        assert killed.poll() is None, killed.communicate()
        time.sleep(0.01)
    killed.kill()
    killed.communicate()
    assert not Path(last := "killed/checkpoints/00000200.safetensors").exists()

    with dtmarl.ray_session(cpus=2):
        whole = dtmarl.train(*keys, out="whole").folder
        dtmarl.resume(run="killed", runners=1)

    assert Path(last).read_bytes() == (whole / last.removeprefix("killed/")).read_bytes()


@pytest.fixture(scope="class")
def session():
    """Not for the whole module, whose other tests check that no Ray has started."""
    with dtmarl.ray_session(cpus=4):
        yield


@pytest.mark.usefixtures("session")
class TestOnRay:
    def test_it_learns_with_the_users_networks(self, write, games):
        keys = (write(), *NETWORKS, "algo.network_kwargs.width=32", "runners=0", "iterations=300")
        run = dtmarl.train(*keys, f"env.factory={games('Patience')}", out="run")

        assert run.summary["return"].iloc[-1] == 12
        assert {"actor_loss", "critic_loss"} < set(run.summary)

    def test_it_explores_in_evaluation_mode_on_a_runner_too(self, write, games):
        reads_mode = "return self.noisy(observation + self.training, *rest)"
        algo = write(
            "def explore(",
            f"def explore(self, observation, *rest):\n        {reads_mode}\n\n    def noisy(",
        )
        keys = (algo, *TINY[1:], f"env.factory={games('Game')}", "iterations=14")

        alone, on_runner = (dtmarl.train(*keys, runners=n, out=f"run{n}").folder for n in (0, 1))

        last = "checkpoints/00000014.safetensors"
        assert (alone / last).read_bytes() == (on_runner / last).read_bytes()

    def test_it_is_swept_beside_ours_and_evaluated_without_its_file(self, write):
        algos = f"{write()},masac"
        sweep = dtmarl.train("-m", algos, NETWORKS[0], *TINY, *SMALL, "iterations=4", "out=sweep")
        assert list(sweep.summary["trial"]) == ["000_my_td3_seed0", "001_masac_seed0"]
        with pytest.raises(dtmarl.UserError, match=r"algo.network_kwargs was \{\}, now"):
            dtmarl.train(
                "-m", algos, NETWORKS[0], *TINY, *SMALL, "algo.network_kwargs.blocks=3", "out=sweep"
            )
        Path("my code/mine.py").unlink()
        keys = {"policies": ["sweep", "nearest"], "episodes": 2, "slots": 1}

        with pytest.raises(dtmarl.UserError, match=r"to run that code, add network=.*net.py:Net"):
            dtmarl.evaluate(**keys)
        table = dtmarl.evaluate(f"network={NETWORK}", **keys).summary

        assert len(table) == 4 and (table["cost"] > 0).all()
        with pytest.raises(dtmarl.UserError, match=r"give its new place as algo.name"):
            dtmarl.resume(run="sweep", iterations=5)

    def test_its_own_settings_are_searched(self, write, games):
        keys = (write(), *TINY, f"env.factory={games('Game')}", "iterations=4", "search.trials=2")
        found = dtmarl.train("-m", "search=optuna", *keys, "algo.noise=interval(0.1,1)", "out=s")

        assert list(found.summary["status"]) == ["finished"] * 2
        assert found.summary["algo.noise"].nunique() == 2

    def test_a_policy_with_its_network_named_again_decides_and_simulates(
        self, write, data_dir, capsys
    ):
        run = dtmarl.train(write(), NETWORKS[0], *TINY, *SMALL, iterations=4, out="run").folder
        dtmarl.train(write(), NETWORKS[0], *TINY, *SMALL, iterations=1, warm_start=run, out="warm")
        moved = f"{shutil.move('my code/net.py', 'moved.py')}:Net"
        snapshots = data_dir / "placement/paper-5x3.jsonl"
        capsys.readouterr()

        first, second = (
            dtmarl.decide(policy=run, network=moved, snapshots=snapshots) for _ in "ab"
        )
        simulated = dtmarl.simulate(policy=run, network=moved, runs=2, slots=5)
        here, there = (
            dtmarl.evaluate(*where, policies=[run], network=moved, episodes=2, slots=1).summary
            for where in ([], ["ray.cpus=4"])
        )

        assert first == second and len(first) == 4  # its dropout is off
        assert len(simulated.summary) == 3 and here["cost"][0] == there["cost"][0]
        assert not re.search("differs from|network=.* has no effect", capsys.readouterr().err)
        Path("moved.py").write_text(Path("moved.py").read_text().replace("relu", "tanh"))
        dtmarl.decide(policy=run, network=moved, snapshots=snapshots)
        assert "differs from the one that" in capsys.readouterr().err
        dtmarl.decide(policy="greedy", network=moved, snapshots=snapshots)
        assert "moved.py:Net has no effect" in capsys.readouterr().err

    @pytest.mark.parametrize("algo", ["own", "masac", "qmix"])
    def test_its_rllib_config_trains_and_checkpoints(self, write, games, algo, tmp_path):
        patience = games("Patience")
        tune.register_env("patience", lambda _: load_plugin(patience, "")())
        config = {"masac": dtmarl.MASACConfig, "qmix": dtmarl.QMIXConfig}.get(
            algo, lambda: dtmarl.rllib_config(load_plugin(write()[5:], "")).training(noise=0.1)
        )()
        config.environment("patience").training(tau=0.2, warmup_states=24, updates_per_round=3)
        with ray_internals.results_folder(str(tmp_path)):
            first = config.build_algo()
            first.train()
            second = Algorithm.from_checkpoint(first.save_to_path("saved"))

        ours, theirs = (each.train()["learners"]["default_policy"] for each in (first, second))

        assert ours == theirs and second.method.settings.target_rate == 0.2
        first.stop()
        second.stop()
