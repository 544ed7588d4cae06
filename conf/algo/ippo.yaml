name: ippo
hidden: [256, 256]            # of the flat network that the stations share
episode_slots: 16             # RLlib is slow to end an episode, so shorter ones cost throughput
states_per_round: 512
epochs: 4
batch_rows: 512               # of agents' steps; a round has states_per_round x B of them
learning_rate: 3.0e-4
clip: 0.2
entropy: 0.0
value_loss_cap: null          # a larger squared error gives no gradient; RLlib's 10 is below most here
gae_lambda: 0.8               # as for mappo with model=mlp
discount: null                # gamma; null: 0 on prices if no slot affects the next, else the scenario's
