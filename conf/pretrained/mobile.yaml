# The shipped `mobile` policy: dtmarl train --config conf/pretrained/mobile.yaml
defaults:
  - scenario: mobile
  - algo: maddpg
scenario:
  # Policies are judged by their undiscounted mean cost. At the scenario's 0.9 they migrate too late.
  discount: 0.98
algo:
  episode_slots: 60
  states_per_round: 720
  replay_states: 20000
  shards: 1
  batch_states: 20
  entropy: 0.15
  host_temperature: 0.5
  overflow_cost: 3.0
  target_rate: 0.1
seed: 0
iterations: 20000
runners: 0
evaluation:
  every: 500
  episodes: 64
