"""Independent random streams, so that no test episode can ever be a training episode."""

from enum import IntEnum
from typing import Any

import numpy as np


class Stream(IntEnum):
    """What the numbers are for. The values fix every seeded result, so they never change."""

    EVALUATION = 0
    VALIDATION = 1
    TRAINING = 2
    EXPLORATION = 3
    LEARNING = 4
    POLICY = 5
    SYNCHRONISATION = 6
    INTERFERENCE = 7


def generator(seed: int, stream: Stream, *position: int) -> np.random.Generator:
    """The generator at `position`, such as an episode's number, in one of a seed's streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *position)))


def stream_of(rng: np.random.Generator) -> Stream:
    """The stream that `generator` made `rng` for."""
    sequence: Any = rng.bit_generator.seed_seq
    return Stream(sequence.spawn_key[0])


def library_seed(seed: int) -> int:
    """A run's seed for torch and RLlib, which take only small ones."""
    return int(generator(seed, Stream.LEARNING).integers(2**30))
