name: maddpg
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

updates_per_round: 50         # iterations between two rounds of sampling
states_per_round: 384
shards: 4                     # pieces of a round: the most runners that can work at once
episode_slots: null           # null: 1 if twins are rebuilt in every slot, else 24
first_slot_share: 0.0         # of the shards: their episodes end after one slot
host_draws: 2                 # sets of hosts sampled in each state
bid_draws: 2                  # sets of bids sampled for each set of hosts
noise: 2.0                    # of exploration; 1 samples the actor's own probabilities
blind_share: 0.1              # epsilon: the share of random hosts and twins, in all actions but the first
replay_states: 4000
warm_start_rounds: 2          # after a warm start, in which only the critic learns

batch_states: 12
learning_rate: 8.0e-3         # Adam's, for the actor; all three fall linearly to 1%
critic_learning_rate: 8.0e-3
matrix_learning_rate: 2.0e-2  # Muon's, for the hidden layers of both
matrix_decay: 0.03            # Muon's weight decay, which keeps long runs stable
entropy: 0.4                  # the bonus on bids; it falls linearly to 0
critic_warmup: 200            # updates of the critic before the actor's first
rival_hosts: 2                # neighbouring sets of hosts that the critic compares in each state
host_temperature: 1.0         # a saving this large makes one set of hosts e times likelier
overflow_cost: 8.0            # charged to the actor for each twin above a host's capacity
target_rate: 0.05             # tau: how far the target networks follow in each iteration
host_persistence: 1.0         # multiplies the discount in the value of a set of hosts
