"""Building what trains a run: an RLlib algorithm, or for a run without workers a plain loop."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

from dtmarl.algorithms.common.loop import LocalLoop
from dtmarl.algorithms.common.method import Method
from dtmarl.algorithms.common.settings import IppoSettings
from dtmarl.algorithms.common.trainer import Trainer
from dtmarl.errors import UserError
from dtmarl.models.torch_state import isolated
from dtmarl.network.seeding import library_seed
from dtmarl.runtime import ray_internals
from dtmarl.runtime.session import is_running
from dtmarl.training.settings import TrainSettings
from dtmarl.training.task import build_method


@contextmanager
def build_trainer(run: TrainSettings, method: Method | None = None) -> Iterator[Trainer]:
    """A fresh trainer, to be started or to have its state restored."""
    with isolated(), ExitStack() as stack:
        if run.needs_ray:
            trainer = _on_rllib(run, method, stack.enter_context(tempfile.TemporaryDirectory()))
        else:
            trainer = LocalLoop(method or build_method(run))
        stack.callback(trainer.stop)
        yield trainer


def _on_rllib(run: TrainSettings, method: Method | None, scratch: str) -> Trainer:
    if not is_running():
        raise RuntimeError("enter runtime.ray_session first, or RLlib starts a Ray of its own")
    if run.gpus and not torch.cuda.is_available():
        raise UserError(f"gpus={run.gpus}, but torch finds no GPU on the learner's machine")
    from dtmarl.algorithms.ippo import ippo_config  # RLlib takes seconds to import
    from dtmarl.algorithms.rllib.public import config_for

    if isinstance(run.algo, IppoSettings):
        config = ippo_config(run.algo, run.scenario, run.env.actions or "bids")
    else:
        config = config_for(run.algo.name)().for_method(method or build_method(run))
        config.learners(num_learners=run.learners or 0)
    config.env_runners(num_env_runners=run.runners).learners(num_gpus_per_learner=run.gpus)
    config.debugging(seed=library_seed(run.seed), log_level="ERROR", log_sys_usage=False)
    with ray_internals.results_folder(scratch), _without_notices():
        return config.build_algo()


@contextmanager
def _without_notices() -> Iterator[None]:
    """Every build prints notices about RLlib's own internals, some from C++. Errors still raise."""
    stderr = os.dup(2)
    try:
        with tempfile.TemporaryFile() as unread:
            os.dup2(unread.fileno(), 2)
            yield
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)
