"""What a run's settings ask to be learned, and the method that learns it."""

from functools import partial
from typing import Any

from dtmarl.algorithms.common.method import Method, Task
from dtmarl.algorithms.plain.method import PlainMethod
from dtmarl.algorithms.plain.rehearsal import rehearse
from dtmarl.algorithms.registry import method_for
from dtmarl.env.guarded import EnvPool, EnvSource
from dtmarl.models.torch_state import isolated
from dtmarl.network.scenario import Scenario
from dtmarl.policies.schedulers import remake_game
from dtmarl.scheduling.env import SchedulingEnv, SchedulingSettings
from dtmarl.training.settings import TrainSettings


def task_of(run: TrainSettings) -> Task:
    source = run.env.source(run.scenario)
    if run.task == "scheduling":
        build = partial(_scheduling_env, run.scenario, run.scheduling)
        source = EnvSource("task=scheduling", build, run.env.timeout_s)
    return Task(
        source=source,
        scenario=None if run.env.factory else run.scenario,
        is_wrapped=run.env.wrapper is not None,
        seed=run.seed,
        iterations=run.iterations,
        mix=run.mix,
        has_warm_start=run.warm_start is not None,
    )


def _scheduling_env(scenario: Scenario, settings: SchedulingSettings, _: Any) -> SchedulingEnv:
    return SchedulingEnv(remake_game(scenario, settings))


def build_method(run: TrainSettings, rehearses: bool = False) -> Method:
    """This probes the environment. It `rehearses` a user's algorithm or network on a few steps."""
    task = task_of(run)

    def build() -> Method:
        method = method_for(task, run.algo, envs)
        if rehearses and isinstance(method, PlainMethod) and run.algo.code:
            envs.close_copies()  # the probes may have left them broken
            envs.has_one_world = method.has_one_world
            rehearse(method, envs)
        return method

    with EnvPool(task.source) as envs, isolated():
        return envs.watch(build)
