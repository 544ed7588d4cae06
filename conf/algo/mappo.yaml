name: mappo
actor:
  host_width: 48              # features in the network that picks the hosts
  host_rounds: 2              # times that the stations rank and score themselves
  bid_width: 16               # features in the network that bids
  bid_rounds: 7               # of bidding; each sees the previous round's loads
  general: false              # true: the actor for other objectives, and their default
  extra_rounds: 0             # its further rounds of bidding outside training
  auction_steps: 0            # its updates of full hosts' prices, in each round
  candidates: null            # sets of hosts of which it takes the cheapest; null: 3 for the
                              # built-in cost if twins are rebuilt in every slot, else 1
critic_width: 32

updates_per_round: 20         # iterations between two rounds of sampling
states_per_round: 128
shards: 4                     # pieces of a round: the most runners that can work at once
episode_slots: null           # null: 1 if twins are rebuilt in every slot, else 24
first_slot_share: 0.0         # of the shards: their episodes end after one slot
host_draws: 2                 # sets of hosts sampled in each state
bid_draws: 12                 # sets of bids sampled for each set of hosts
warm_start_rounds: 2          # after a warm start, in which only the critic learns

batch_states: 10
learning_rate: 3.0e-3         # Adam's, for the actor; all three fall linearly to 1%
critic_learning_rate: 3.0e-3
matrix_learning_rate: 5.0e-3  # Muon's, for the hidden layers of both
matrix_decay: 0.03            # Muon's weight decay, which keeps long runs stable
entropy: 0.02                 # the bonus on scores and bids; it falls linearly to 0
clip: 0.2                     # PPO's limit on the ratio of each decision's probabilities
host_temperature: 2.0         # only with a learned cost model, as for another objective
