"""Torch's process-wide settings while dtmarl computes. The caller's are put back afterwards."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from dtmarl.runtime.process_state import generators_restored

_SMALLEST_DENORMAL = 5e-324


@contextmanager
def one_thread() -> Iterator[None]:
    """Compute on one thread, so that results do not depend on the number of cores.

    Denormal numbers are flushed meanwhile: confident bids are full of them, and they are slow.
    """
    threads = torch.get_num_threads()
    was_flushing = _SMALLEST_DENORMAL * 1.0 == 0
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_flushing)
        torch.set_num_threads(threads)


def seed_globals(rng: np.random.Generator, salt: int = 0) -> None:
    """Seed the global generators from `rng`'s address, and leave `rng` as it is.

    Code that draws from them, such as `torch.randn` or dropout, then repeats after a resume.
    """
    sequence: Any = rng.bit_generator.seed_seq
    seed = int(sequence.generate_state(1)[0]) ^ salt
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.default_generator.manual_seed(seed)
    if torch.cuda.is_initialized():
        torch.cuda.manual_seed_all(seed)


@contextmanager
def globals_restored() -> Iterator[None]:
    """The global generators of Python, NumPy and torch."""
    with generators_restored(), torch.random.fork_rng(devices=[]):
        yield


@contextmanager
def evaluating(network: torch.nn.Module) -> Iterator[None]:
    """With dropout off and batch statistics fixed, as when the agents act."""
    were_training = [each for each in network.modules() if each.training]
    network.eval()
    try:
        yield
    finally:
        for each in were_training:
            each.training = True


@contextmanager
def isolated() -> Iterator[None]:
    """Train as a new process would, and undo RLlib's seeding of the global generators."""
    dtype, cudnn = torch.get_default_dtype(), torch.backends.cudnn
    flags = torch.are_deterministic_algorithms_enabled(), cudnn.deterministic, cudnn.benchmark
    torch.set_default_dtype(torch.float32)
    try:
        with globals_restored(), torch.enable_grad():
            yield
    finally:
        torch.set_default_dtype(dtype)
        if torch.are_deterministic_algorithms_enabled() != flags[0]:  # this imports the compiler
            torch.use_deterministic_algorithms(flags[0])
        cudnn.deterministic, cudnn.benchmark = flags[1:]
