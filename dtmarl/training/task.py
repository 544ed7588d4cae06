"""What a run's settings ask to be learned, and whether that can be done."""

from dtmarl.algorithms.common.method import Task
from dtmarl.algorithms.rllib.maddpg_methods import MADDPG_METHODS
from dtmarl.algorithms.rllib.mappo_methods import MAPPO_METHODS
from dtmarl.env.guarded import EnvPool
from dtmarl.models.torch_state import isolated
from dtmarl.policies.learned.file import Network
from dtmarl.training.settings import TrainSettings


def task_of(run: TrainSettings) -> Task:
    return Task(
        source=run.env.source(run.scenario),
        scenario=None if run.env.factory else run.scenario,
        is_wrapped=run.env.wrapper is not None,
        seed=run.seed,
        iterations=run.iterations,
        mix=run.mix,
    )


def new_actor(run: TrainSettings) -> Network:
    """The actor that the run would train. Making it tries the environment, without Ray."""
    task, method = task_of(run), (MADDPG_METHODS | MAPPO_METHODS)[type(run.algo)]
    with EnvPool(task.source) as envs, isolated():
        return envs.watch(lambda: method(task, run.algo, envs)).new_actor()
