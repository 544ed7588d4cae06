"""The radio channel: path loss, fading and the rate of a link."""

from typing import Protocol

import numpy as np

from dtmarl.config.plugins import load_plugin
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats
from dtmarl.network.scenario import Scenario

_MIN_RATE_BPS = 1e-6  # a gain of exactly 0 must not turn a cost into infinity or NaN


class Channel(Protocol):
    """A channel model. `scenario.channel=module:Class` builds one as `Class(scenario)`."""

    def mean_snr(self, distance_m: Floats) -> Floats:
        """The linear signal-to-noise ratio before fading, for distances of any shape."""

    def fading(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """One slot's power gains h. All randomness must come from `rng`."""

    def success_probability(self, mean_snr: Floats, needed_snr: Floats) -> Floats:
        """p_s: the probability that the faded SNR reaches `needed_snr`."""


class RayleighChannel:
    """Log-distance path loss, with Rayleigh fading drawn anew for each link and slot.

    For a model of your own, subclass this and name the class in `scenario.channel`.

    Args:
        scenario: Gives the transmit power, noise, bandwidth and path loss.

    Attributes:
        scenario: The same, for subclasses to read.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def mean_snr(self, distance_m: Floats) -> Floats:
        """The signal-to-noise ratio before fading.

        Args:
            distance_m: Link lengths, of any shape. Shorter ones count as `min_distance_m`.

        Returns:
            The linear SNR (not dB), in the same shape.
        """
        scenario = self.scenario
        noise_dbm = scenario.noise_dbm_per_hz + 10 * np.log10(scenario.bandwidth_hz)
        snr_db_at_1km = scenario.transmit_power_dbm - scenario.path_loss_db_at_1km - noise_dbm
        distance_km = np.maximum(distance_m, scenario.min_distance_m) / 1000
        return 10 ** (snr_db_at_1km / 10) * distance_km ** (-scenario.path_loss_db_per_decade / 10)

    def fading(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """One slot's fading.

        Args:
            rng: The episode's generator. Draw only from it, or results will not repeat.
            shape: (K, B), one gain for each link.

        Returns:
            Power gains that multiply the mean SNR. Here they are exponential with mean 1.
        """
        return rng.standard_exponential(shape)

    def success_probability(self, mean_snr: Floats, needed_snr: Floats) -> Floats:
        """The paper's p_s: one minus the outage probability. Freshness depends on it.

        Args:
            mean_snr: Each link's linear SNR before fading.
            needed_snr: The linear SNR at which an update fits into one slot, in the same shape.

        Returns:
            The probability that the faded SNR reaches `needed_snr`.
        """
        return np.exp(-needed_snr / mean_snr)


def make_channel(scenario: Scenario) -> Channel:
    name = scenario.channel
    kind = RayleighChannel if name == "rayleigh" else load_plugin(name, "scenario.channel")
    return kind(scenario)


def rate_bps(bandwidth_hz: float, snr: Floats) -> Floats:
    """The paper's equation (1): R = W log2(1 + SNR)."""
    return np.maximum(bandwidth_hz / np.log(2) * np.log1p(snr), _MIN_RATE_BPS)


def needed_snr(scenario: Scenario, update_bits: Floats) -> Floats:
    """theta: the SNR at which an update fits into one slot. It is infinite for a huge update."""
    with np.errstate(over="ignore"):
        return np.exp2(update_bits / (scenario.bandwidth_hz * scenario.slot_s)) - 1


def success_probability(
    scenario: Scenario,
    channel: Channel,
    mean_snr: Floats,
    update_bits: Floats,
    interference: Floats | float = 0.0,
) -> Floats:
    """p_s: one minus the outage probability. The `interference` is in units of the noise."""
    with np.errstate(over="ignore"):
        needed = needed_snr(scenario, update_bits) * (1 + interference)
        p_s = channel.success_probability(mean_snr, needed)
    if not ((p_s >= 0) & (p_s <= 1)).all():
        raise UserError(f"scenario.channel={scenario.channel} gave a probability outside [0, 1]")
    return p_s
