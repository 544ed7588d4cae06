import pickle
import subprocess
import sys

import pytest

import dtmarl
from dtmarl.config.plugin_files import PREFIX, forget_plugin_files
from dtmarl.config.plugins import load_plugin, source_digest

PLUGIN = """
import random
import helper

class Cost:
    def __init__(self, scenario):
        self.price = helper.Price()

    def cost(self, snapshot, deployment, outcome):
        from parts.more import FACTOR
        return 0 * outcome.cost + self.price.value * FACTOR + 0 * random.random()
"""


def write_plugin(folder, price):
    (folder / "parts").mkdir(parents=True, exist_ok=True)
    (folder / "my cost.v2.py").write_text(PLUGIN)
    (folder / "helper.py").write_text(f"class Price:\n    value = {price}")
    (folder / "random.py").write_text("raise RuntimeError('this hides the standard library')")
    (folder / "parts/more.py").write_text("import helper\nFACTOR = helper.Price.value")
    return f"{folder}/my cost.v2.py:Cost"


def started(name):
    env = dtmarl.parallel_env(devices=4, stations=2, objective=name)
    env.reset(seed=0)
    return env


def reward(env):
    return env.step({each: env.action_space(each).sample() for each in env.agents})[1]["station_0"]


def test_each_plugin_imports_its_own_neighbours(tmp_path):
    path = list(sys.path)
    first, second = (started(write_plugin(tmp_path / f"v1.{n}", n)) for n in (2, 3))
    assert (reward(first), reward(second)) == (-4, -9)
    assert sys.path == path
    assert "helper" not in sys.modules


def test_an_edited_neighbour_is_read_anew_and_old_environments_unpickle_elsewhere(tmp_path):
    name = write_plugin(tmp_path / "é", 2)
    old, digest = started(name), source_digest(name)
    write_plugin(tmp_path / "é", 3)
    forget_plugin_files()
    code = (
        "import pickle, sys\n"
        "for env in pickle.load(sys.stdin.buffer):\n"
        "    actions = {each: env.action_space(each).sample() for each in env.agents}\n"
        "    print(env.step(actions)[1]['station_0'])"
    )
    new = started(name)
    assert (reward(old), reward(new)) == (-4, -9)
    pickled = pickle.dumps([old, new])
    result = subprocess.run([sys.executable, "-c", code], input=pickled, capture_output=True)
    assert result.stdout.split() == [b"-9.0"] * 2, result.stderr.decode()  # it reads today's files
    assert source_digest(name) != digest


def test_modules_that_nothing_uses_are_freed(tmp_path):
    module = load_plugin(write_plugin(tmp_path, 2), "policy").__module__
    assert module.startswith(PREFIX) and module in sys.modules
    forget_plugin_files()
    assert module not in sys.modules


def test_a_missing_import_is_named_with_its_line(tmp_path):
    (tmp_path / "mine.py").write_text("\nimport no_such_helper")
    with pytest.raises(dtmarl.UserError, match=r"no_such_helper.*mine\.py, line 2"):
        load_plugin(f"{tmp_path}/mine.py:Mine", "policy")
