# The paper's 5,000 iterations and 1,000 runs of 1,000 slots. default.yaml explains the keys.
iterations: 5000
price_share: 1.0
episodes: 1000
slots: 1000
gap_episodes: 1000
runs: 1000
run_slots: 1000
tradeoff_share: 0.5
