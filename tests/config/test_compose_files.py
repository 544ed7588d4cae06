import pytest

from dtmarl import UserError
from dtmarl.api.settings import compose_job, load_settings
from dtmarl.config.entries import BUILT_IN_POLICIES
from dtmarl.training.folder import write_settings
from dtmarl.training.settings import TrainSettings


def train(*arguments):
    return load_settings("train", TrainSettings, arguments)


@pytest.fixture
def config(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "my.yaml").write_text(text, encoding=encoding)
        return f"--config={tmp_path / 'my.yaml'}"

    return write


@pytest.fixture
def saved(tmp_path):
    """A run's settings and its saved config, whose table is gone."""
    table = tmp_path / "s.csv"
    table.write_text("x,y\n0,0\n500,300")
    settings = train("scenario=mobile", f"scenario.stations_file={table}", "algo=ippo", "seed=4")
    write_settings(tmp_path, settings)
    table.unlink()
    return settings, f"--config={tmp_path / 'config.yaml'}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_lies_over_the_defaults_and_under_the_overrides(config, encoding):
    text = "# Réglages\nseed: 1\niterations: 9\nscenario:\n  cpu_min_hz: 1e9\nray:\n"
    settings = train("seed=2", config(text, encoding))
    assert (settings.seed, settings.iterations, settings.scenario.cpu_min_hz) == (2, 9, 1e9)


@pytest.mark.parametrize(
    "text",
    [
        "scenario: mobile\nalgo: ippo\nscenario.devices: 8",
        "defaults:\n- scenario: mobile\n- override /algo: ippo\n- _self_\nscenario: {devices: 8}",
        "scenario: mobile\nalgo:\n  name: ippo\n<<: {scenario.devices: 8}",
    ],
)
def test_a_file_may_choose_groups(config, text):
    assert train(config(text)) == train("scenario=mobile", "algo=ippo", "scenario.devices=8")
    assert train(config(text), "scenario=paper") == train("algo=ippo", "scenario.devices=8")


def test_relative_paths_start_from_the_files_folder(config, tmp_path):
    text = "out: 007\npolicies: [greedy+polish, a, my.py:Mine, my.module:Mine, ~/a, s3://b/x]"
    values = compose_job("evaluate", [config(text)]).values
    assert values["out"] == f"{tmp_path}/007"
    assert values["policies"] == [
        *("greedy+polish", f"{tmp_path}/a", f"{tmp_path}/my.py:Mine"),
        *("my.module:Mine", "~/a", "s3://b/x"),
    ]


def test_no_built_in_policy_is_taken_for_a_path(config):
    values = compose_job("evaluate", [config(f"policies: [{', '.join(BUILT_IN_POLICIES)}]")]).values
    assert values["policies"] == list(BUILT_IN_POLICIES)


def test_accents_from_a_guessed_code_page_are_shown(config, capsys):
    assert train(config("out: é", "cp1252")).out.endswith("/é")
    assert "not UTF-8; reading out as 'é'" in capsys.readouterr().err


def test_a_scenario_file_lies_under_the_config(config, tmp_path):
    (tmp_path / "a, b.yaml").write_text("devices: 6\nstations: 2")
    expected = train("scenario.devices=6", "scenario.stations=3")
    assert train(f"scenario={tmp_path}/a, b.yaml", "scenario.stations=3") == expected
    assert train(config("scenario: a, b.yaml\nscenario.stations: 3")) == expected


def test_a_table_outranks_only_the_sizes_in_lower_layers(config, tmp_path):
    (tmp_path / "d.csv").write_text("x,y\n0,0\n500,300")
    table = f"scenario.devices_file={tmp_path}/d.csv"
    assert train(config("scenario.devices: 50"), table).scenario.devices == 2
    with pytest.raises(UserError, match="lists 2 devices"):
        train(config("scenario.devices_file: d.csv"), "scenario.devices=50")


def test_a_saved_config_repeats_its_run(saved):
    settings, config = saved
    assert train(config) == settings
    assert train(config.replace("--config", "scenario")).scenario == settings.scenario
    assert compose_job("evaluate", [config]).values["scenario"]["stations"] == 2


def test_a_typed_group_replaces_the_saved_one(saved):
    assert train(saved[1], "scenario=paper", "algo=mappo") == train("algo=mappo", "seed=4")


def test_a_typed_table_is_read_even_under_its_saved_name(saved, tmp_path):
    (tmp_path / "s.csv").write_text("x,y\n0,0\n900,300\n5,5")
    scenario = train(saved[1], f"scenario.stations_file={tmp_path}/s.csv").scenario
    assert (scenario.stations, scenario.area_width_m, scenario.devices) == (3, 900, 20)
    with pytest.raises(UserError, match="has 2 rows"):
        train(saved[1], "scenario.stations=9")


def test_a_key_for_tables_over_a_saved_run_reads_them_again(saved, tmp_path):
    with pytest.raises(UserError, match=r"s\.csv; .* need it to be read again"):
        train(saved[1], "scenario.sample_stations=1")
    (tmp_path / "s.csv").write_text("x,y\n0,0\n900,300\n5,5")
    settings = train(saved[1], "scenario.region=[0,0,200,400]", "scenario.merge_within_m=10")
    assert (settings.scenario.stations, settings.scenario.area_width_m) == (1, 400)
    write_settings(tmp_path, settings)
    (tmp_path / "s.csv").unlink()
    assert train(saved[1]) == settings


@pytest.mark.parametrize("crs", ["EPSG:32632", "32632", "+proj=utm +zone=32 +datum=WGS84"])
def test_a_coordinate_system_is_neither_a_path_nor_a_number(config, tmp_path, crs):
    (tmp_path / "s.csv").write_text("x,y\n500000,5000000\n500999.6,5000000")
    typed = train(f"scenario.stations_file={tmp_path}/s.csv", f"scenario.stations_crs={crs}")
    assert train(config(f"scenario:\n  stations_file: s.csv\n  stations_crs: {crs}")) == typed
    assert typed.scenario.area_width_m == pytest.approx(1000, abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "scenario:\n  devices:~ 6\n  stations: 3",
        "scenario:~\n~~devices:~6~# six\n~~stations~: 3~",
        "scenario: {devices:~6,~stations:~3}",
    ],
)
def test_no_break_spaces_count_as_spaces(config, text):
    scenario = train(config(text.replace("~", "\u00a0"))).scenario
    assert (scenario.devices, scenario.stations) == (6, 3)


def test_a_no_break_space_in_a_path_is_kept(config, tmp_path):
    assert train(config("out: a\u00a0b")).out == f"{tmp_path}/a\u00a0b"
    assert train(config("out: 'a:\u00a0b'")).out == f"{tmp_path}/a:\u00a0b"


def test_a_file_that_is_read_again_warns_once(config, capsys):
    empty = config("")
    assert train(empty) == train(empty) == train()
    assert capsys.readouterr().err.count("holds no settings") == 1


def test_built_in_names_may_be_in_any_case(config):
    scenario = train(config("scenario:\n  channel: Rayleigh\n  rebuild: ON_MOVE")).scenario
    assert (scenario.channel, scenario.rebuild, scenario.code) == ("rayleigh", "on_move", {})
    with pytest.raises(UserError, match="must be rayleigh, module:Class"):
        train("scenario.channel=rician")


def test_a_repeat_does_not_write_over_its_original(config, tmp_path):
    assert train(config(f"format_version: 1\nout: {tmp_path}")).out is None
    assert train(config("format_version: 1\nout: again")).out == f"{tmp_path}/again"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nseed: 2", "line 2: seed is given twice"),
        ("ray.cpus: 1\nray:\n  cpus: 2", "line 3: ray.cpus is given twice"),
        ("ray:\n\tcpus: 2", "line 2: not valid YAML; indent with spaces"),
        ("scenario:\n  device: 2", "line 2: unknown key scenario.device; did you mean"),
        ("algo: mapo", "line 1: unknown algo 'mapo'"),
        ("defaults: [other]", "line 1: defaults has other"),
        ("format_version: 2", "line 1: format_version is 2"),
        ('out: "C:\\users"', "single quotes"),
        ("seed: 1\nout: a\ab", "line 2: remove the control character"),
        ("seed=1", "key: value"),
        ("seed: [1", "not valid YAML"),
        ("seed: 1\n---\nseed: 2", "2 YAML documents"),
        ("ray: &a\n  cpus: *a", "refers to itself"),
    ],
)
def test_a_mistake_in_a_file_is_named(config, text, message):
    with pytest.raises(UserError, match=rf"my\.yaml.*{message}"):
        train(config(text))
