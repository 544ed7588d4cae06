"""How often the 95% interval over seeds holds the true value, on normally distributed data."""

import numpy as np

from dtmarl.experiments.seed_statistics import iqm_interval

rng = np.random.default_rng(1)
for seeds in 3, 5, 10:
    intervals = [iqm_interval(rng.standard_normal(seeds)) for _ in range(1000)]
    print(f"{seeds} seeds: {np.mean([each.low < 0 < each.high for each in intervals]):.0%}")
