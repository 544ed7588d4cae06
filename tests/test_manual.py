"""The commands of the README, the tutorial and the walk-through, as typed but for their sizes."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", (ROOT / page).read_text(), re.M | re.S)


def small(command):
    command = re.sub(r"\b(iterations|episodes)=\d+", r"\1=4", command)
    command = re.sub(r"seed=range\(\d+\)", "seed=range(2)", command)
    if command.startswith("dtmarl train"):
        command = command.replace("dtmarl train", "dtmarl train evaluation.episodes=2")
        if "iterations=" not in command:
            command = command.replace("dtmarl train", "dtmarl train iterations=4")
    return command


@pytest.fixture
def follow(tmp_path):
    """Runs a page's dtmarl commands in an empty folder, and gives what each prints."""
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def run(line):
        done = subprocess.run(
            ["bash", "-c", line], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{line}\n{done.stderr}"
        return done.stdout

    def follow(page):
        lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
        return [run(small(line)) for line in lines if line.startswith("dtmarl")]

    return follow


def test_the_readme_makes_its_table(follow, tmp_path):
    follow("README.md")

    table = pd.read_csv(tmp_path / "runs/table/summary.csv")
    shown = re.findall(r"^\| `(\w+)`", (ROOT / "README.md").read_text(), re.M)
    assert {name.rpartition("=")[2] for name in table.policy} == set(shown)


def test_the_tutorial_writes_the_files_that_it_names(follow, tmp_path):
    follow("docs/tutorial.md")
    (program,) = blocks("docs/tutorial.md", "python")
    subprocess.run([sys.executable, "-c", small(program)], cwd=tmp_path, check=True)

    named = re.findall(r"`([\w/]+\.(?:png|csv))`", (ROOT / "docs/tutorial.md").read_text())
    assert len(named) > 3
    assert [name for name in named if not any(tmp_path.rglob(name))] == []


def test_the_walk_through_ends_with_its_table_and_curves(follow, tmp_path):
    (algorithm,) = blocks("docs/walkthrough.md", "python")
    (tmp_path / "awr.py").write_text(algorithm)

    *_, swept, resumed, table = follow("docs/walkthrough.md")

    assert swept == resumed
    rows = blocks("docs/walkthrough.md", "text")[-1].splitlines()
    assert all(row.split("  ")[0] in table for row in rows)
    (latex,) = blocks("docs/walkthrough.md", "latex")
    assert all((tmp_path / name).exists() for name in re.findall(r"\{(.*?)\}", latex))
