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
    assert "one of: ippo, maddpg, mappo" in text
    assert "\n  cycles_per_bit: " in text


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
