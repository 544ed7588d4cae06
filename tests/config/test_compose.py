import pytest

from dtmarl import UserError
from dtmarl.api.settings import checked, compose_job, load_settings
from dtmarl.config.compose import compose
from dtmarl.config.request import read_request
from dtmarl.training.settings import TrainSettings

PATHS = ["my runs/é", "a,b", "r[1] (2)", "lr=1", "$x{y}", "~/r", "007", "it's", "s3://b/x"]


def train(*arguments):
    return load_settings("train", TrainSettings, arguments)


@pytest.mark.parametrize("path", PATHS)
def test_paths_are_taken_as_typed(path):
    values = compose_job("train", [f"out={path}", f"scenario.stations_file={path}"]).values
    assert values["out"] == values["scenario"]["stations_file"] == path
    assert compose_job("evaluate", [f"policies={path}"]).values["policies"] == [path]


def test_a_list_of_policies_is_split_only_at_its_own_commas():
    typed = "policies=[my runs/é, nearest,runs/a+polish,my.py:Mine,'a,b',r[1,2],12]"
    expected = ["my runs/é", "nearest", "runs/a+polish", "my.py:Mine", "a,b", "r[1,2]", "12"]
    assert compose_job("evaluate", [typed]).values["policies"] == expected


@pytest.mark.parametrize(
    ("text", "value"), [("'a b'", "a b"), ("null", None), ("'null'", "null"), ('"r${seed}"', "r3")]
)
def test_hydras_quotes_and_null_keep_their_meaning(text, value):
    assert train(f"out={text}", "seed=3").out == value


def test_keys_apply_over_the_chosen_groups_in_any_order():
    settings = train("scenario.devices=7", "algo.epochs=2", "scenario=mobile", "algo=ippo")
    assert (settings.scenario.devices, settings.scenario.rebuild) == (7, "on_move")
    assert settings.algo.epochs == 2
    assert train("iterations=1e3", "+seed=2").iterations == 1000


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("iteration=5", "unknown key iteration; did you mean iterations?"),
        ("scenario.station=5", "did you mean scenario.stations?"),
        ("slot_s=5", "did you mean scenario.slot_s?"),
        ("+colour=red", "unknown key colour"),
        ("++algo.colour=red", "unknown key algo.colour"),
        ("~seed", "keys cannot be removed"),
        ("algo=madpg", "did you mean maddpg?"),
        ("scenario=city", "choose from mobile, paper"),
        ("seed=[1", "cannot read seed=[1"),
        ("seed", "not of the form key=value"),
        ("seed=", "seed= needs a value"),
        ("--seed=1", "unknown option --seed"),
        ("--config", "--config takes one file"),
        ("ray=local", "set ray.address"),
        ("seed=true", "seed=true: must be a number"),
        ("algo.learning_rate=fast", "algo.learning_rate='fast': must be a number"),
        ("seed=${nothing}", "seed: cannot resolve"),
        ("seed=1,2", "add -m"),
        ("seed=range(3)", "add -m"),
        ("algo=maddpg,mappo", "add -m"),
        ("scenario=paper,mobile", "add -m"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(argument, message):
    with pytest.raises(UserError) as raised:
        train(argument)
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


def test_a_required_key_is_asked_for():
    with pytest.raises(UserError, match="snapshots needs a value"):
        compose_job("decide")


def test_a_sweep_is_the_product_of_its_values():
    trials = read_request("train", ["-m", "algo=maddpg,mappo", "seed=range(2)", "out=a,b c"])
    runs = [checked(TrainSettings, compose(trial)) for trial in trials]
    assert [(each.algo.name, each.seed, each.out) for each in runs] == [
        (algo, seed, "a,b c") for algo in ("maddpg", "mappo") for seed in (0, 1)
    ]


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("scenario", "glob(*)", ["mobile", "paper"]),
        ("algo", "glob(*,exclude=ippo)", ["maddpg", "mappo"]),
        ("scenario", "paper,my city.yaml", ["paper", "my city.yaml"]),
        ("seed", "choice(4,2)", ["4", "2"]),
        ("scenario.latency_weight", "range(0,0.9,0.3)", ["0.0", "0.3", "0.6"]),
        ("mix.devices", "[5,9],[6,8]", ["[5,9]", "[6,8]"]),
        ("warm_start", "choice(my runs/é,'a,b',null)", ["my runs/é", "'a,b'", "null"]),
    ],
)
def test_each_kind_of_sweep_is_expanded(key, text, values):
    trials = read_request("train", ["-m", "--config", "my file.yaml", f"{key}={text}"])
    assert [trial.swept for trial in trials] == [[f"{key}={value}"] for value in values]
    assert {trial.config_file for trial in trials} == {"my file.yaml"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["seed=range(1000000000000)"], "limit of 1,000 trials"),
        (["seed=range(40)", "iterations=range(1,40)"], "limit of 1,000 trials"),
        (["seed=range(0)"], "gives no values"),
        (["seed=range(0,5,0)"], "cannot sweep"),
        (["seed=interval(0,1)"], "list them"),
    ],
)
def test_an_empty_or_endless_sweep_is_refused(arguments, message):
    with pytest.raises(UserError, match=message):
        read_request("train", ["-m", *arguments])
