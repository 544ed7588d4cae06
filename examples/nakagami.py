"""A channel model: dtmarl evaluate scenario.channel=examples/nakagami.py:Nakagami"""

import numpy as np
from scipy.special import gammaincc

from dtmarl import RayleighChannel


class Nakagami(RayleighChannel):
    """The built-in path loss with milder fading. An m of 1 would be Rayleigh's."""

    m = 3.0

    def fading(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.gamma(self.m, 1 / self.m, shape)

    def success_probability(self, mean_snr: np.ndarray, needed_snr: np.ndarray) -> np.ndarray:
        return gammaincc(self.m, self.m * needed_snr / mean_snr)
