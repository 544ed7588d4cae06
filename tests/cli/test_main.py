import re
import subprocess
import sys

import pytest

from dtmarl.cli.main import COMMANDS


def test_the_overview_lists_every_command(cli):
    result = cli("--help")
    assert result.returncode == 0
    assert all(f"  {command} " in result.stdout for command in COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(cli, command):
    result = cli(command, "--help")
    assert result.returncode == 0
    assert f"dtmarl {command}" in result.stdout.partition("Example")[2]


def test_help_shows_the_keys_of_groups(cli):
    text = cli("train", "-h").stdout
    assert "one of: ippo, maddpg, mappo, masac, qmix, FILE.py:Class" in text
    assert "\n  cycles_per_bit: " in text


def test_help_shows_the_keys_of_the_chosen_option(cli):
    text = cli("train", "algo=ippo", "--help").stdout
    assert "\n  epochs: " in text
    assert "replay_states" not in text


def test_help_shows_an_algorithms_own_settings_with_their_comments(cli, data_dir):
    text = cli("train", f"algo={data_dir.parents[1]}/examples/matd3.py:Matd3", "--help").stdout
    assert re.search(r"\n  policy_delay: 2 +# the critics' updates", text)
    assert re.search(r"\n  hidden: \[64, 64\] +# of each actor", text)


def test_help_says_that_it_leaves_an_experiment_out(cli):
    assert "WITHOUT your experiment" in cli("train", "+experiment=compare", "--help").stdout
    assert "WITHOUT your experiment" not in cli("train", "--help").stdout


def test_help_may_be_typed_as_a_command(cli):
    assert cli("help").stdout == cli("--help").stdout
    assert cli("help", "aoci").stdout == cli("aoci", "--help").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["resume", "runs/a"], "did you mean run=runs/a?"),
        (["decide", "my slots.jsonl"], "did you mean 'snapshots=my slots.jsonl'?"),
        (["evaluate", "greedy"], "did you mean policies=greedy?"),
        (["simulate", "greedy"], "did you mean policy=greedy?"),
        (["resume", "run=my", "runs"], "put quotes around"),
        (["evaluate", "policies=nearest,random"], "'policies=[nearest,random]'"),
    ],
)
def test_a_missing_key_or_bracket_is_spelt_out(cli, arguments, message):
    assert message in cli(*arguments).stderr


def test_a_sweep_given_for_one_policy_points_to_its_trials(cli, tmp_path):
    (tmp_path / "sweep.yaml").touch()
    assert "one of its trials" in cli("simulate", f"policy={tmp_path}").stderr


def test_help_imports_no_heavy_library():
    code = (
        "import sys; from dtmarl.cli.main import main; main(['train', '--help']); "
        "sys.exit(sorted({'numpy', 'hydra', 'pydantic', 'torch', 'ray'} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_misspelt_command_gets_a_suggestion(cli):
    result = cli("trian")
    assert result.returncode == 1
    assert "did you mean train?" in result.stderr


def test_a_mistake_exits_with_one_line_on_standard_error(spawn):
    process = spawn("decide", "snapshot=x")
    out, err = process.communicate()
    assert (process.returncode, out) == (1, "")
    assert err == "error: unknown key snapshot; did you mean snapshots?\n"
