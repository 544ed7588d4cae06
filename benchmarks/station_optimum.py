"""How much of `index`'s gap is the bound's own slack, on a station small enough to solve exactly.

Run with `python benchmarks/station_optimum.py`. The default source forgets its state in one slot,
so the four devices' AoCIs are the whole state.
"""

import numpy as np

from dtmarl.api.settings import load_settings
from dtmarl.api.simulate import SimulateSettings
from dtmarl.experiments.joint.simulation import line_up, schedule
from dtmarl.experiments.statistics import mean_interval
from dtmarl.network.channel import RayleighChannel
from dtmarl.network.interference import Radio

CAP, SLOTS, RUNS = 30, 2000, 200
STATIONS = ([1.0, 1.0, 1.0, 1.0], [1.0, 0.98, 0.9, 0.6])  # each device's p_s


def optimum(p_s: list[float], price: float) -> float:
    """The least cost per device, by relative value iteration over all devices together."""
    devices, older = len(p_s), np.minimum(np.arange(CAP) + 1, CAP - 1)
    aoci = sum(np.indices((CAP,) * devices, sparse=True)) + devices
    values = np.zeros(aoci.shape)

    def next_values(reset: int | None) -> np.ndarray:
        return values[np.ix_(*([0] if each == reset else older for each in range(devices)))]

    while True:
        best = idle = next_values(None)
        for device, chance in enumerate(p_s):
            best = np.minimum(best, price + idle + chance / 2 * (next_values(device) - idle))
        change = aoci + best - values
        if np.ptp(change) < 1e-3:
            return float(change.mean()) / devices
        values += 0.7 * change  # damped, in case the chain is periodic


def main() -> None:
    keys = [f"max_aoci={CAP}", f"slots={SLOTS}", "schedulers=[index]"]
    settings = load_settings("simulate", SimulateSettings, keys)
    scenario, lineup = settings.scenario, line_up(settings, {})
    for p_s in STATIONS:
        # An update of this size needs an SNR of 1, so p_s = exp(-1 / mean SNR).
        bits = np.full((RUNS, len(p_s)), scenario.bandwidth_hz * scenario.slot_s)
        snr = np.tile(-1 / np.log(np.minimum(p_s, 1 - 1e-12)), (RUNS, 1))[..., None]
        radio = Radio(scenario, RayleighChannel(scenario), np.zeros(bits.shape, int), snr, bits)
        found = schedule(settings, lineup, [radio] * SLOTS, range(RUNS))
        costs, bound = found["total_cost"][:, 0], found["lower_bound"]
        index, best = mean_interval(costs.mean(axis=1)), optimum(p_s, settings.price)
        print(
            f"p_s {p_s}: bound {bound.mean():.2f}, optimum {best:.2f} "
            f"({best / bound.mean() - 1:.1%} above), index {index.mean:.2f} +- "
            f"{index.high - index.mean:.2f}"
        )


if __name__ == "__main__":
    main()
