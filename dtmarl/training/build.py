"""Building the RLlib algorithm that a run names."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import ray
import torch

from dtmarl.algorithms.common.settings import IppoSettings
from dtmarl.algorithms.ippo import ippo_config
from dtmarl.algorithms.rllib.public import config_for
from dtmarl.algorithms.rllib.trainer import Trainer
from dtmarl.errors import UserError
from dtmarl.models.torch_state import isolated
from dtmarl.network.seeding import library_seed
from dtmarl.runtime import ray_internals
from dtmarl.training.settings import TrainSettings
from dtmarl.training.task import task_of


@contextmanager
def build_trainer(run: TrainSettings) -> Iterator[Trainer]:
    """A fresh algorithm, to be started or to have its state restored."""
    if not ray.is_initialized():
        raise RuntimeError("enter runtime.ray_session first, or RLlib starts a Ray of its own")
    if run.gpus and not torch.cuda.is_available():
        raise UserError(f"gpus={run.gpus}, but torch finds no GPU on the learner's machine")
    if isinstance(run.algo, IppoSettings):
        config = ippo_config(run.algo, run.scenario, run.env.actions or "bids")
    else:
        config = config_for(run.algo.name)()
        config.for_task(task_of(run), run.algo).learners(num_learners=run.learners or 0)
    config.env_runners(num_env_runners=run.runners).learners(num_gpus_per_learner=run.gpus)
    config.debugging(seed=library_seed(run.seed), log_level="ERROR", log_sys_usage=False)
    with tempfile.TemporaryDirectory() as scratch, isolated():
        with ray_internals.results_folder(scratch), _without_notices():
            trainer = config.build_algo()
        try:
            yield trainer
        finally:
            trainer.stop()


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
