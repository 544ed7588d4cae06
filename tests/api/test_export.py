import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import dtmarl
from dtmarl import Deployment, UserError, load_scenario, make_policy
from dtmarl.models.placement.actors.general import GeneralActor, GeneralActorSettings
from dtmarl.models.placement.actors.local.actor import LocalActor, LocalActorSettings
from dtmarl.network.simulator import Simulator
from dtmarl.policies.learned.file import SavedPolicy, write_policy

EXAMPLE = Path(__file__).parents[2] / "examples/run_onnx.py"
TINY = {"host_width": 4, "host_rounds": 1, "bid_width": 4, "bid_rounds": 1, "general": True}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    return dtmarl.export(policy="pretrained", out=tmp_path_factory.mktemp("onnx") / "new/a.onnx")


def assert_decides_alike(file, original, scenario):
    one, other = make_policy(file, scenario), make_policy(original, scenario)
    for devices, stations, seats in (1, 1, 3), (3, 9, 3), (12, 4, 1), (40, 8, 3):
        resized = scenario.replace(devices=devices, stations=stations, capacity_factor=seats)
        simulator = Simulator.for_episodes(resized, 5, range(8 if devices == 12 else 2))
        for _ in range(2):
            theirs, ours = one.decide(simulator.snapshot), other.decide(simulator.snapshot)
            for name, each in vars(theirs).items():
                assert each.dtype == getattr(ours, name).dtype
                assert (each == getattr(ours, name)).mean() > 0.98
            simulator.step(ours)


def test_the_file_decides_as_the_policy_does_at_any_size(exported):
    assert_decides_alike(exported, "pretrained", load_scenario())


@pytest.mark.parametrize("kind", ["general", "local"])
def test_so_do_the_other_actors_where_twins_stay(kind, tmp_path):
    torch.manual_seed(0)
    if kind == "local":
        reach = {"reports": 3, "neighbours": 0, "range_m": 400.0}
        actor = LocalActor(LocalActorSettings(**TINY, **reach, labelled=(5, 3)))
    else:
        more = {"critic_width": 4, "knows_cost": False, "candidates": 2, "auction_steps": 1}
        actor = GeneralActor(GeneralActorSettings(**TINY, **more, labelled=(5, 3)), 0.9)
    write_policy(file := tmp_path / "a.safetensors", SavedPolicy(actor, {}, (1, 1)))
    onnx = dtmarl.export(policy=file, out=tmp_path / "a.onnx", scenario="mobile")
    assert_decides_alike(onnx, file, load_scenario("mobile"))


def test_evaluate_and_decide_play_it_without_torch(exported, data_dir, tmp_path):
    snapshots = data_dir / "placement/paper-5x3.jsonl"
    script = f"""
import sys, dtmarl
summary = dtmarl.evaluate(policies=[{exported!r}], episodes=2, slots=1, out="out").summary
print(dtmarl.decide(policy={exported!r}, snapshots={str(snapshots)!r})[0]["cost"])
assert len(summary) == 1 and "torch" not in sys.modules
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert float(printed) == dtmarl.decide(policy="pretrained", snapshots=snapshots)[0]["cost"]


def test_the_example_gets_a_feasible_deployment_from_onnx_runtime_alone(exported):
    script = f"""
import runpy, sys
runpy.run_path({str(EXAMPLE)!r})["main"]({exported!r})
assert not {{"torch", "dtmarl"}} & set(sys.modules)
"""
    answer = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert len(answer["access"]) == len(answer["twin"]) == 30
    assert set(answer["twin"]) <= set(answer["hosts"]) and np.bincount(answer["twin"]).max() <= 10


def test_other_constants_than_its_own_give_a_warning(exported, capsys):
    make_policy(exported, load_scenario())
    assert capsys.readouterr().err == ""
    make_policy(exported, load_scenario(server_cost=5))
    assert "exported with: server_cost=2.0 (here 5.0)" in capsys.readouterr().err


def test_the_stored_file_still_decides(data_dir):
    scenario, folder = load_scenario(), data_dir / "networks/local_maddpg"
    snapshot = Simulator.for_episodes(scenario, 0, range(2)).snapshot
    found = make_policy(data_dir / "exported.onnx", scenario).decide(snapshot)
    assert isinstance(found, Deployment)
    assert (found.twin == make_policy(folder, scenario).decide(snapshot).twin).mean() > 0.95


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"policy": "greedy"}, "greedy is no learned network"),
        ({"policy": "pretrained+polish"}, r"leave out \+polish"),
        ({"out": "a.bin"}, "must name a file that ends in .onnx"),
    ],
)
def test_what_cannot_be_exported_is_named(keys, message, tmp_path):
    with pytest.raises(UserError, match=message):
        dtmarl.export(**{"policy": "pretrained", "out": tmp_path / "a.onnx"} | keys)
    assert not list(tmp_path.iterdir())


def test_a_damaged_file_and_a_missing_extra_are_named(exported, tmp_path, monkeypatch):
    (tmp_path / "cut.onnx").write_bytes(Path(exported).read_bytes()[:5000])
    with pytest.raises(UserError, match="damaged, or no ONNX file"):
        make_policy(tmp_path / "cut.onnx", load_scenario())
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(UserError, match="optional extra `onnx`"):
        make_policy(exported, load_scenario())


STAND_IN = """
import os
print(os.environ.get("ORT_DISABLE_TELEMETRY"))
def SessionOptions(*arguments):
    print(os.environ.get("ORT_DISABLE_TELEMETRY"))
    raise SystemExit
InferenceSession = SessionOptions
"""
# As on a worker, which is sent a graph, after a call that has put the environment back.
LATER_SESSION = """
from dtmarl.api.call import library_call
from dtmarl.policies.learned.exported import Graph, onnx_package
with library_call():
    onnx_package("onnxruntime")
Graph(b"", "a.onnx")
"""


@pytest.mark.parametrize("program", [["-c", LATER_SESSION], [EXAMPLE, "a.onnx"]])
@pytest.mark.parametrize(("own", "seen"), [({}, "1"), ({"ORT_DISABLE_TELEMETRY": "0"}, "0")])
def test_usage_data_is_off_at_the_import_and_in_a_session_unless_set(program, own, seen, tmp_path):
    (tmp_path / "onnxruntime.py").write_text(STAND_IN)  # the real one would send it
    env = {key: value for key, value in os.environ.items() if key != "ORT_DISABLE_TELEMETRY"}
    env |= own | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(EXAMPLE.parents[1])])}
    result = subprocess.run([sys.executable, *program], env=env, capture_output=True, text=True)
    assert result.stdout.split() == [seen, seen], result.stderr
