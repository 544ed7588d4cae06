import csv
import subprocess
import sys

import numpy as np
import pytest
import yaml
from PIL import Image
from scipy import stats

from dtmarl import load_scenario, parallel_env
from dtmarl.experiments.evaluation.playing import play
from dtmarl.policies.registry import make_policy

SMALL = ("scenario.devices=6", "scenario.stations=3", "episodes=3", "slots=2", "out=out")
PLUGINS = """
import numpy as np
from dtmarl import Deployment

class AllOnFirst:
    def __init__(self, scenario):
        pass

    def decide(self, snapshot):
        print("thinking")
        first = np.zeros_like(snapshot.twin_at)
        return Deployment(np.ones_like(snapshot.capacity, bool), first, first)

class Forgetful(AllOnFirst):
    def decide(self, snapshot):
        pass
"""


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def by_policy(path):
    return {row["policy"]: row for row in table(path)}


@pytest.fixture
def evaluate(cli, monkeypatch):
    """The command without its pictures, which take most of its time."""
    monkeypatch.setattr("dtmarl.experiments.evaluation.policies._save_pictures", lambda *_: None)
    return lambda *arguments: cli("evaluate", *arguments)


@pytest.fixture
def run_folder(tmp_path, monkeypatch):
    """A training run on `mobile` at 7 x 2, whose policy plays like `nearest`."""
    monkeypatch.setattr(
        "dtmarl.experiments.evaluation.settings.make_policy",
        lambda _, scenario, *rest: make_policy("nearest", scenario),
    )
    folder = tmp_path / "run"
    folder.mkdir()
    scenario = load_scenario("mobile", devices=7, stations=2).model_dump(mode="json")
    (folder / "config.yaml").write_text(yaml.safe_dump({"seed": 0, "scenario": scenario}))
    return folder


def test_the_tables_hold_what_the_environment_pays_on_the_same_episodes(evaluate, tmp_path):
    result = evaluate("scenario=mobile", *SMALL, "policies=[greedy,nearest]", "seed=4", "slots=5")
    env = parallel_env("mobile", devices=6, stations=3)
    costs = {"greedy": np.zeros(3), "nearest": np.zeros(3)}
    for name, cost in costs.items():
        policy = make_policy(name, env.scenario)
        for episode in range(3):
            env.reset(seed=None if episode else 4)
            for _ in range(5):
                rewards = env.step(env.actions_for(policy.decide(env.snapshot)))[1]
                cost[episode] -= rewards["station_0"] / 5

    episodes = [float(row["cost"]) for row in table(tmp_path / "out/episodes.csv")]
    assert episodes == pytest.approx([*costs["greedy"], *costs["nearest"]])
    row = by_policy(tmp_path / "out/summary.csv")["greedy"]
    assert " ".join(list(row)[:7]) == "policy cost cost_low cost_high latency_ms hosts decision_ms"
    assert (row.pop("policy"), row.pop("baseline")) == ("greedy", "nearest")
    row = {key: float(value) for key, value in row.items()}
    alone = stats.ttest_1samp(costs["greedy"], 0).confidence_interval()
    paired = stats.ttest_rel(costs["greedy"], costs["nearest"]).confidence_interval()
    assert (row["cost_low"], row["cost_high"]) == pytest.approx(alone)
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(paired)
    assert row["latency_ms"] == pytest.approx(
        row["radio_ms"] + row["backhaul_ms"] + row["compute_ms"]
    )
    assert row["operating"] == pytest.approx(2 * row["hosts"] / 6 + 0.01)
    assert row["cost"] == pytest.approx(row["latency_ms"] / 2000 + row["operating"] / 2)
    assert f"{row['cost']:.4f} +/- " in result.stdout


def test_results_depend_neither_on_batching_nor_on_other_policies(evaluate, tmp_path, monkeypatch):
    evaluate("scenario=mobile", *SMALL, "policies=[random,local_search]")
    together = table(tmp_path / "out/episodes.csv")
    monkeypatch.setattr("dtmarl.experiments.evaluation.playing._CHUNK_LINKS", 2 * 6 * 3)
    evaluate("scenario=mobile", *SMALL, "policies=[nearest,random,local_search]")
    assert table(tmp_path / "out/episodes.csv")[3:] == together


def test_with_exact_each_policy_gets_its_gap_to_one_bound(evaluate, tmp_path):
    evaluate(*SMALL, "policies=[nearest,exact,nearest+polish]")
    rows = by_policy(tmp_path / "out/summary.csv")
    bound = float(rows["exact"]["lower_bound"])
    for row in rows.values():
        assert float(row["gap"]) == pytest.approx(float(row["cost"]) / bound - 1)
    assert 0 <= float(rows["exact"]["gap"]) <= 0.001
    assert float(rows["nearest+polish"]["gap"]) < float(rows["nearest"]["gap"])


def test_where_twins_stay_built_the_episode_and_each_slot_get_a_bound(evaluate, tmp_path):
    result = evaluate("scenario=mobile", *SMALL, "policies=[nearest,exact]")
    nearest, exact = table(tmp_path / "out/summary.csv")
    assert nearest["lower_bound"] == exact["lower_bound"]
    assert 0 <= float(exact["gap"]) < float(nearest["gap"])
    assert nearest["slot_bound"] != exact["slot_bound"]
    assert 0 <= float(exact["slot_gap"]) <= 0.001 < float(nearest["slot_gap"])
    assert "no episode" in result.stdout


def test_pictures_are_drawn_even_for_one_episode_which_has_no_intervals(cli, tmp_path):
    result = cli("evaluate", "scenario=mobile", *SMALL, "episodes=1", "slots=3", "animate=true")
    assert "no intervals" in result.stdout
    assert table(tmp_path / "out/summary.csv")[0]["cost_low"] == ""
    for name in ("cost", "breakdown", "map"):
        with Image.open(tmp_path / f"out/{name}.png") as image:
            assert np.asarray(image).std() > 10
    with Image.open(tmp_path / "out/episode.gif") as image:
        assert image.n_frames == 3


@pytest.mark.parametrize(("devices", "stations"), [(1, 1), (4, 1), (1, 3)])
def test_the_smallest_networks_work(evaluate, devices, stations):
    sizes = f"scenario.devices={devices}", f"scenario.stations={stations}"
    assert evaluate(*SMALL, *sizes, "policies=[exact,greedy,random]").returncode == 0


def test_the_saved_config_repeats_the_evaluation(evaluate, tmp_path):
    evaluate("scenario=mobile", *SMALL, "seed=9")
    evaluate("--config", "out/config.yaml", "out=again")
    assert table(tmp_path / "again/episodes.csv") == table(tmp_path / "out/episodes.csv")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([], (7, "on_move")),
        (["scenario.devices=50"], (50, "on_move")),
        (["scenario.capacity=4"], (7, "on_move")),
        (["scenario=paper"], (50, "every_slot")),
    ],
)
def test_a_run_brings_its_scenario_unless_one_is_named(evaluate, run_folder, given, expected):
    result = evaluate("policies=[nearest,run+polish]", "episodes=1", "slots=1", "out=out", *given)
    scenario = yaml.safe_load((run_folder.parent / "out/config.yaml").read_text())["scenario"]
    assert (scenario["devices"], scenario["rebuild"]) == expected
    assert ("the scenario of run" in result.stderr) == (expected[1] == "on_move")


def test_a_runs_config_cannot_run_code_unasked(evaluate, run_folder):
    config = run_folder / "config.yaml"
    config.write_text(config.read_text().replace("rayleigh", "theirs.py:Channel"))
    assert "add scenario.channel=theirs.py:Channel" in evaluate("policies=[run]").stderr


def test_a_training_run_is_never_written_over(evaluate, run_folder):
    before = (run_folder / "config.yaml").read_text()
    assert evaluate(*SMALL, "out=run").returncode == 1
    assert (run_folder / "config.yaml").read_text() == before


def test_a_simulation_is_never_written_over(evaluate, cli, tmp_path):
    cli("simulate", "policy=nearest", "runs=1", "slots=2", "max_aoci=5", "max_aoi=5", "out=joint")
    before = (tmp_path / "joint/summary.csv").read_text()
    assert "another command's simulate.yaml" in evaluate(*SMALL, "out=joint").stderr
    assert (tmp_path / "joint/summary.csv").read_text() == before


def test_a_users_class_is_played_and_kept_out_of_the_results(evaluate, tmp_path):
    (tmp_path / "mine.py").write_text(PLUGINS)
    result = evaluate(*SMALL, "policies=[mine.py:AllOnFirst]")
    assert "thinking" not in result.stdout
    assert by_policy(tmp_path / "out/summary.csv")["mine.py:AllOnFirst"]["hosts"] == "3.0"


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_messages_are_reported_for_the_local_policy_alone(evaluate, tmp_path, games, is_wrapped):
    keys = [*SMALL, *[f"env.wrapper={games('Same')}"] * is_wrapped]
    result = evaluate(*keys, "policies=[nearest,pretrained_local]")
    nearest, local = table(tmp_path / "out/summary.csv")
    assert nearest["sent_bytes"] == nearest["forced_twins"] == ""
    assert float(local["sent_bytes"]) > 0 and float(local["forced_hosts"]) >= 0
    assert table(tmp_path / "out/episodes.csv")[-1]["sent_bytes"] == local["sent_bytes"]
    assert "sent_bytes" in result.stdout

    assert "sent_bytes" not in evaluate(*keys, "policies=[nearest]").stdout
    assert "sent_bytes" not in (tmp_path / "out/summary.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["policies=[gredy]"], "did you mean greedy?"),
        (["policies=[runs/gone]"], "'runs/gone' is not built in, and there is no such file"),
        (["policies=[.]"], "holds no policy.safetensors"),
        (["policies=[]"], "at least one"),
        (["policies=[greedy,greedy]"], "greedy twice"),
        (["baseline=exact"], "baseline=exact is not among"),
        (["episodes=0"], "episodes=0"),
        (["episods=2"], "episods"),
        (["scenario.capacity=1"], "too little capacity"),
        (["policies=[exact]", "scenario.stations=300"], "exact cannot solve"),
        (["policies=[mine.py:np]"], "must be a class"),
        (["policies=[mine.py:Forgetful]"], "must return a Deployment"),
        (["policies=[mine.py:AllOnFirst]", "scenario.capacity=2"], "AllOnFirst: infeasible"),
    ],
)
def test_a_mistake_gets_a_message_and_no_results(evaluate, tmp_path, arguments, message):
    (tmp_path / "mine.py").write_text(PLUGINS)
    result = evaluate(*SMALL, *arguments)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr
    assert not (tmp_path / "out/summary.csv").exists()


def test_evaluating_imports_neither_ray_nor_torch(tmp_path):
    script = (
        "import sys; from dtmarl.cli.main import main; main(sys.argv[1:]);"
        "sys.exit(sorted({'ray', 'torch'} & set(sys.modules)) or None)"
    )
    subprocess.run([sys.executable, "-c", script, "evaluate", *SMALL], cwd=tmp_path, check=True)


def test_a_trained_policy_is_played_from_its_folder_or_file_without_ray(tmp_path):
    script = """
import sys
from pathlib import Path
import yaml
from dtmarl.cli.main import main
from dtmarl.storage.paths import CONF_DIR
from dtmarl.models.placement.actors.network import Actor, ActorSettings
from dtmarl.policies.learned.file import SavedPolicy, write_policy

settings = yaml.safe_load((CONF_DIR / "algo/maddpg.yaml").read_text())["actor"]
actor = Actor(ActorSettings.parse(settings))
write_policy(Path("policy.safetensors"), SavedPolicy(actor, {}, (1, 1)))
main(sys.argv[1:])
sys.exit("ray" in sys.modules)
"""
    arguments = "evaluate", *SMALL, "policies=[.,policy.safetensors]"
    subprocess.run([sys.executable, "-c", script, *arguments], cwd=tmp_path, check=True)
    folder, file = table(tmp_path / "out/summary.csv")
    assert folder["cost"] == file["cost"]


def test_decision_time_is_that_of_one_snapshot_after_a_warm_up(monkeypatch):
    scenario = load_scenario(devices=4, stations=2)
    clock_s, sizes_seen = [0.0], set()

    class Metered:
        def decide(self, snapshot):
            clock_s[0] += 0.003 * len(snapshot) ** 0.5 + (len(snapshot) not in sizes_seen) * 5
            sizes_seen.add(len(snapshot))
            return make_policy("nearest", scenario).decide(snapshot)

    monkeypatch.setattr(
        "dtmarl.experiments.evaluation.timing.time.perf_counter", lambda: clock_s[0]
    )
    assert play(scenario, Metered(), 0, episodes=9, slots=2).decision_ms == pytest.approx(3)
