iterations: 1000                # of each network's training run
price_share: 2.0                # of iterations, for the paper's own MADDPG on prices; 0 skips it
episodes: 200                   # on each network, against random and nearest
slots: 50                       # in each of those episodes
gap_episodes: 40                # on each network; exact solves the first slot of each
runs: 100                       # of the update policies' simulation, and of the joint one
run_slots: 1000                 # measured in each of those runs
tradeoff_share: 0.3             # of iterations, for each policy of the trade-off figures; 0 skips them
