"""The draws, pruning and record of a search. Trials are handed their scores, without Ray."""

import csv
import math
import shutil
import sys
from statistics import median

import pytest
import yaml

import dtmarl
from dtmarl.api.train import checked_run, read_search_call
from dtmarl.config.request import read_call
from dtmarl.errors import UserError
from dtmarl.experiments.evaluation.seed_groups import seed_groups
from dtmarl.storage.location import Location
from dtmarl.storage.outputs import write_csv
from dtmarl.training.sweep.folder import create_next_trial, read_search, read_trials
from dtmarl.training.sweep.record import Draw
from dtmarl.training.sweep.search.plan import Search
from dtmarl.training.sweep.search.run import first_draw
from dtmarl.training.sweep.search.sampler import propose

SMALL = ("scenario.devices=5", "scenario.stations=3", "iterations=90", "evaluation.every=10")
SEARCH = ("-m", "search=optuna", *SMALL)
RATE = "algo.learning_rate=tag(log,interval(1e-5,1e-1))"


@pytest.fixture
def begin(tmp_path, monkeypatch):
    """A search that has drawn its first trial."""
    monkeypatch.chdir(tmp_path)

    def make(*arguments, out="search"):
        _, space, settings, _ = read_search_call(read_call("train", [*SEARCH, *arguments]))
        record, point, run = first_draw(space, settings, checked_run)
        (tmp_path / out).mkdir()
        search = Search(Location.of(out), [], record, checked_run)
        search.add(point, run)
        return search

    return make


def reopened(folder):
    """As a later command finds it."""
    folder = Location.of(folder)
    return Search(folder, read_trials(folder), read_search(folder), checked_run)


def finish(search, trial, score):
    rows = [{"iteration": at, trial.run.measure: score} for at in (0, trial.run.iterations)]
    write_csv(trial.folder.path / "metrics.csv", rows)
    trial.read_progress()
    search.take_stock()


def all_drawn(search):
    while search.draw():
        pass
    return [trial.run for trial in search.trials]


def decades_off(trial):
    return abs(math.log10(trial.run.algo.learning_rate) + 2)


def table(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))


def test_each_kind_of_range_reaches_the_trials_settings(begin):
    runs = all_drawn(
        begin(
            *(RATE, "search.trials=12", "algo=maddpg,mappo", "algo.entropy=interval(0,1)"),
            *("algo.batch_states=int(interval(3,5))", "algo.shards=range(1,3)"),
            *("algo.bid_draws=choice(4,8)", "algo.critic_learning_rate=${algo.learning_rate}"),
        )
    )
    algos = [run.algo for run in runs]
    assert {(algo.name, algo.updates_per_round) for algo in algos} == {
        ("maddpg", 50),
        ("mappo", 20),
    }
    assert {algo.batch_states for algo in algos} == {3, 4, 5}
    assert {algo.shards for algo in algos} == {1, 2}
    assert {algo.bid_draws for algo in algos} == {4, 8}
    assert len({algo.entropy for algo in algos if 0 < algo.entropy < 1}) == 12
    assert 1e-5 < min(algo.learning_rate for algo in algos) < 1e-3
    assert all(algo.critic_learning_rate == algo.learning_rate for algo in algos)


@pytest.mark.parametrize("measure", ["cost", "return"])
def test_the_draws_close_in_on_the_best_value(begin, tmp_path, measure):
    (tmp_path / "same.py").write_text("def wrap(env):\n    return env\n")
    wrapped = ["env.wrapper=same.py:wrap", "model=mlp"] * (measure == "return")
    search = begin(RATE, "search.trials=24", *wrapped)
    trial = search.trials[0]
    while trial:
        finish(search, trial, decades_off(trial) * (1 if measure == "cost" else -1))
        trial = search.draw()

    misses = list(map(decades_off, search.trials))
    assert median(misses[14:]) < 0.5  # random draws would miss by 1
    assert read_search(search.folder).best == min(search.trials, key=decades_off).name


def test_the_seed_decides_the_draws_and_an_interruption_does_not(begin):
    def drawn(out, seed, is_interrupted):
        search = begin(
            RATE, "algo.shards=1,2", f"search.seed={seed}", "search.random_trials=2", out=out
        )
        for _ in range(4):
            finish(search, search.trials[-1], decades_off(search.trials[-1]))
            search = reopened(out) if is_interrupted else search
            search.draw()
        return [trial.overrides for trial in search.trials]

    assert drawn("a", 1, False) == drawn("b", 1, True) != drawn("c", 2, False)


def test_no_combination_is_tried_twice_and_invalid_ones_are_passed_over(begin, cli):
    search = begin("algo.host_draws=1,2", "algo.bid_draws=1,2", "search.random_trials=1")
    trial = search.trials[0]
    while trial:
        finish(search, trial, trial.run.algo.host_draws)
        trial = search.draw()

    pairs = sorted((each.run.algo.host_draws, each.run.algo.bid_draws) for each in search.trials)
    assert pairs == [(1, 2), (2, 1), (2, 2)]
    result = cli("resume", "run=search")
    assert result.returncode == 0 and "tried all 3 valid combinations" in result.stderr
    assert "passed over algo.host_draws=1 algo.bid_draws=1: " in result.stderr


def test_asha_lets_the_best_third_pass_and_remembers_it(begin):
    search = begin(RATE, "search.early_stopping=true", "search.trials=7")
    all_drawn(search)
    assert search.rungs(search.trials[0]) == [10, 30]

    passed = []
    for index, score in enumerate([5, 6, math.nan, 4, 4.5, 4.2, 7]):
        search = reopened("search")
        passed.append(search.may_pass(search.trials[index], 10, score))

    assert passed == [True, False, False, True, False, True, False]
    search = reopened("search")
    assert [trial.status == "pending" for trial in search.trials] == passed
    assert search.trials[1].status == "pruned"
    assert search.may_pass(search.trials[0], 10, 5) and search.rungs(search.trials[0]) == [30]


def test_a_search_is_over_once_its_trials_finished_diverged_or_were_pruned(begin, cli, tmp_path):
    own = (RATE, "search.early_stopping=true", "search.trials=5")
    search = begin(*own)
    all_drawn(search)
    blank, worse, best, pruned, diverged = search.trials
    assert search.may_pass(best, 10, 1) and not search.may_pass(pruned, 10, 2)
    diverged.fail("training diverged at iteration 3")
    for trial, score in (blank, math.nan), (worse, 2), (best, 1):
        finish(search, trial, score)
    (tmp_path / "search").rename(tmp_path / "moved")

    for command in ("resume", "run=moved"), ("train", *SEARCH, *own, "runners=0", "out=moved"):
        result = cli(*command)
        assert result.returncode == 0, result.stderr
        assert result.stdout.endswith(f"{best.name}{best.label}: validation cost 1.0000\n")
    rows = table(tmp_path / "moved")
    assert [row["status"] for row in rows] == ["finished"] * 3 + ["pruned", "failed"]
    assert [row["trial"] for row in rows if row["best"] == "True"] == [best.name]
    assert float(rows[2]["algo.learning_rate"]) == best.run.algo.learning_rate
    assert [len(group.trials) for group in seed_groups("moved")] == [1, 1, 1, 0, 0]
    again = ("train", *SEARCH, *own, "out=moved")
    listed = tmp_path / "moved/sweep.yaml"  # as if the default had been another
    listed.write_text(listed.read_text().replace("keep: 3", "keep: 4"))
    result = cli(*again)
    assert result.returncode == 0 and "checkpoints.keep=4 (default 3)" in result.stderr
    for command, message in {
        (*again, "algo.entropy=0.1"): "other settings (algo.entropy was",
        (*again, "search.seed=1"): "other settings (search.seed was",
        (*again, "algo.learning_rate=interval(1e-5,1e-1)"): "the range of algo.learning_rate",
        ("train", "-m", "seed=0,1", "out=moved"): "already holds",
        ("resume", "run=moved", "search.trials=4"): "below the 5 already drawn",
        ("resume", "run=moved", "iterations=200"): "iterations cannot change",
        ("resume", f"run=moved/{best.name}", "search.trials=6"): "is no search",
    }.items():
        assert message in cli(*command).stderr


def test_later_draws_need_neither_the_config_files_nor_the_directory(begin, tmp_path, monkeypatch):
    (tmp_path / "mine/experiment").mkdir(parents=True)
    for name, shards in ("one", 1), ("two", 2):
        (tmp_path / f"mine/experiment/{name}.yaml").write_text(f"algo: {{shards: {shards}}}")
    (tmp_path / "mine/base.yaml").write_text("algo: {entropy: 0.125}")
    (tmp_path / "sites.csv").write_text("x_m,y_m\n0,0\n100,0\n0,100\n")
    files = ("--config=mine/base.yaml", "-cd=mine", "scenario.stations_file=sites.csv")
    begin(RATE, "+experiment=one,two", "search.trials=6", *files)
    shutil.rmtree(tmp_path / "mine")
    monkeypatch.chdir(tmp_path / "search")

    search = reopened(".")
    assert {(run.algo.entropy, run.algo.shards) for run in all_drawn(search)} == {
        (0.125, 1),
        (0.125, 2),
    }

    search.record.settings = search.record.settings.replace(trials=7)
    (tmp_path / "sites.csv").write_text("x_m,y_m\n0,0\n200,0\n0,100\n")
    assert search.draw() is None and "would not match" in search.problem
    assert not search.record.rejected


def test_a_folder_that_a_kill_left_unlisted_is_replaced(begin, tmp_path):
    search = begin(RATE)
    create_next_trial(search.folder, 1, search.trials[0].run.replace(seed=9))
    search.draw()
    assert sorted(search.folder.folders()) == ["000_maddpg_seed0", "001_maddpg_seed0"]


def test_a_uris_secret_stays_out_of_the_record():
    starts = "warm_start=s3://key:hush@bucket/a,s3://key:hush@bucket/b"
    call = read_call("train", [*SEARCH, starts, "out=s3://key:hush@bucket/c"])
    saved = read_search_call(call)[1].model_dump_json()
    assert "bucket/b" in saved and "hush" not in saved


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (f"-m {RATE}", "add search=optuna"),
        (RATE, "-m search=optuna"),
        ("search=optuna", "add -m"),
        ("-m seed=0,1 search.trials=3", "no effect without search=optuna"),
        (f"-m search=optuma {RATE}", "did you mean optuna?"),
        ("-m search=optuna", "nothing to search"),
        (f"S {RATE} search.trails=3", "did you mean search.trials?"),
        (f"S {RATE} search.trials=0", "search.trials=0"),
        (f"S {RATE} search.seed=0,1", "takes one value"),
        ("S algo.learning_rat=interval(0,1)", "did you mean algo.learning_rate?"),
        ("S algo=maddpg,mappo algo.clip=interval(0.1,0.3)", "unknown key algo.clip"),
        ("S algo.entropy=interval(1,0)", "the lower one first"),
        ("S algo.entropy=tag(log,interval(0,1))", "above 0"),
        ("S algo.entropy=tag(lug,interval(1,2))", "unknown tag lug"),
        ("S algo.shards=tag(log,range(1,9))", "only an interval takes a tag"),
        ("S algo.shards=range(1,5000)", "int(interval(...))"),
        ("S algo.shards=interval(1,9)", "int(interval(...)) draws those"),
        ("S algo.shards=-1,0", "finds no valid values"),
        ("S scenario=paper,mobile", "scenario cannot be searched"),
        ("S scenario.devices=5,6", "the easiest task would win"),
        ("S evaluation.episodes=2,4", "the easiest task would win"),
        ("S ray.cpus=1,2", "cannot use a searched key"),
        ("S algo.shards=4,5 scenario.devices=${algo.shards}", "scenario.devices differs"),
        (f"S {RATE} out=${{algo.learning_rate}}", "out cannot differ"),
        (f"S {RATE} search.seeds=2 search.early_stopping=true", "set only one"),
        (f"S {RATE} search.seeds=[1,1]", "a seed twice"),
        ("S seed=0,1 search.seeds=2", "cannot be searched too"),
        (f"S {RATE} search.first_rung=10", "without search.early_stopping"),
        (f"S {RATE} search.early_stopping=true search.first_rung=15", "multiple of evaluation"),
        (f"S {RATE} search.early_stopping=true evaluation.every=100", "would stop nothing"),
    ],
)
def test_a_mistake_is_explained_before_anything_is_made(cli, tmp_path, arguments, message):
    result = cli("train", *arguments.replace("S ", " ".join([*SEARCH, ""]), 1).split())
    assert result.returncode == 1 and message in result.stderr
    assert not any(tmp_path.iterdir())


def test_searching_the_seed_gets_a_warning(begin, capsys):
    begin("seed=range(3)", "scenario.discount=interval(0,0.5)")
    assert "only be the luckiest" in capsys.readouterr().err


def test_a_missing_optuna_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    with pytest.raises(UserError, match=r"dtmarl\[search\]"):
        dtmarl.train(RATE, multirun=True, search={"name": "optuna", "trials": 2})


def test_help_and_printed_settings_show_the_search(cli, tmp_path):
    assert "\n  early_stopping: " in cli("train", "--help").stdout
    (tmp_path / "a.yaml").write_text("search: {name: optuna, trials: 3}")
    command = ("train", "-m", "--config=a.yaml", "algo=maddpg,mappo", "--cfg=job")
    jobs = list(yaml.safe_load_all(cli(*command, RATE).stdout))
    assert [(job["algo"]["name"], job["search"]["trials"]) for job in jobs] == [
        ("maddpg", 3),
        ("mappo", 3),
    ]
    assert jobs[0]["algo"]["learning_rate"] == RATE.partition("=")[2]
    assert all(
        "search" not in job for job in yaml.safe_load_all(cli(*command, "search=null").stdout)
    )


def test_the_stored_search_opens_and_draws_on(cli, data_dir, tmp_path):
    copy = shutil.copytree(data_dir / "search", tmp_path / "copy")
    stored = yaml.safe_load((copy / "sweep.yaml").read_text())["search"]

    result = cli("resume", "run=copy")

    assert f"best: {copy / stored['best']} " in result.stdout, result.stderr
    for row, draw in zip(table(copy), stored["draws"].values(), strict=True):
        assert row["status"] == ("pruned" if draw.get("pruned") else "finished")
        assert row["cost"] == str(draw.get("score", ""))
    search = reopened(copy)
    search.record.settings = search.record.settings.replace(trials=4, random_trials=3)
    first, *_, new = all_drawn(search)
    drawn = {key: getattr(new.algo, key) for key in ("learning_rate", "batch_states")}
    assert len(search.trials) == 4 and new == first.replace(algo=first.algo.replace(**drawn))


def test_among_choices_tpe_takes_promising_points_that_it_has_not_tried(begin):
    """Only 12 of the 144 points have the best batch, so random draws would find about one."""
    search = begin("algo.batch_states=range(1,13)", "algo.shards=range(1,13)", "search.trials=1")
    record = search.record
    record.draws = {
        str(size): Draw(values={"algo.batch_states": str(size), "algo.shards": str(size)})
        for size in range(1, 13)
    }
    for number in range(12, 26):
        for draw in record.draws.values():
            draw.score = float(draw.values["algo.batch_states"] != "7")
        record.draws[str(number + 1)] = Draw(values=propose(record))

    drawn = [draw.values for draw in record.draws.values()][12:]
    assert len({draw.key for draw in record.draws.values()}) == 26
    assert sum(each["algo.batch_states"] == "7" for each in drawn) >= 7


@pytest.mark.parametrize(("given", "seeds"), [("3", [5, 6, 7]), ("[9,2,4]", [9, 2, 4])])
def test_with_seeds_the_best_mean_wins_and_not_the_luckiest_run(begin, cli, tmp_path, given, seeds):
    scores = {1: [0.1, 0.9, 0.8], 2: [0.5, 0.4, 0.6]}
    search = begin("algo.shards=1,2", "seed=5", f"search.seeds={given}")
    trial = search.trials[0]
    while trial:
        finish(search, trial, scores[trial.run.algo.shards][seeds.index(trial.run.seed)])
        search = reopened("search")
        trial = search.draw()

    done = cli("resume", "run=search")

    assert [trial.run.seed for trial in search.trials] == 2 * seeds
    assert done.stdout.endswith("validation cost 0.5000, the mean of 3 seeds\n")
    rows = list(csv.DictReader((tmp_path / "search/sweep.csv").open()))
    best = [(row["algo.shards"], float(row["mean_score"])) for row in rows if row["best"] == "True"]
    assert best == [("2", 0.5)] * 3
    assert [len(group.trials) for group in seed_groups("search")] == [3, 3]


def test_values_that_diverge_with_one_seed_get_no_further_seeds(begin):
    search = begin("algo.shards=1,2", "search.seeds=2")
    search.trials[0].fail("training diverged at iteration 3")
    search.take_stock()

    first, *others = all_drawn(search)

    assert [run.algo.shards for run in others] == [3 - first.algo.shards] * 2
