from dataclasses import replace

import numpy as np
import pytest

from dtmarl.api.reproduce import plan_stages
from dtmarl.experiments.evaluation.playing import play
from dtmarl.experiments.joint.simulation import JointResult, simulate_joint
from dtmarl.experiments.paper.chunks import Episodes, Work
from dtmarl.policies.heuristics.simple import NearestPolicy
from dtmarl.storage.chunks import Chunks


def test_an_episode_is_the_same_in_any_chunk(plan):
    def costs(episodes, start):
        return play(plan.scenario, NearestPolicy(), 0, episodes, 2, start=start).episodes["cost"]

    assert np.concatenate([costs(2, 0), costs(3, 2)]) == pytest.approx(costs(5, 0))


def test_a_joint_run_is_the_same_in_any_chunk(plan):
    joint = plan_stages(plan).joint.replace(max_aoci=20, max_aoi=20, warmup_slots=5)
    parts = [simulate_joint(joint.replace(runs=2), NearestPolicy(), start) for start in (0, 2)]
    whole = simulate_joint(joint, NearestPolicy())
    for name, array in vars(JointResult.concatenate(parts)).items():
        assert array == pytest.approx(getattr(whole, name))


def test_a_chunk_of_another_policy_is_not_reused(plan, tmp_path):
    def saved_for(work):
        return Chunks(tmp_path, {"gap": {"fingerprint": work.digest()}})

    file = tmp_path / "policy"
    episodes = Episodes(scenario=plan.scenario, policies=("trained",), slots=1, seed=0)
    work = Work("gap", episodes, file, samples=5, per_chunk=2)
    assert [n for numbers in work.chunks().values() for n in numbers] == list(range(5))
    file.write_bytes(b"first")
    saved_for(work).save("gap", {"cost": np.ones(2)})
    assert list(saved_for(work).load("gap")["cost"]) == [1, 1]
    other_seed = replace(work, settings=episodes.replace(seed=1))
    assert saved_for(other_seed).load("gap") is None
    file.write_bytes(b"second")
    assert saved_for(work).load("gap") is None


def test_halves_that_the_scenario_forbids_are_left_out(plan):
    assert list(plan.networks()) == [(50, 10), (25, 10), (50, 5), (25, 5)]
    tight = plan.replace(scenario=plan.scenario.replace(capacity=6))
    assert list(tight.networks()) == [(50, 10), (25, 10), (25, 5)]
