# The shipped `mobile` policy: dtmarl train --config conf/pretrained/mobile.yaml
defaults:
  - scenario: mobile
  - algo: maddpg
scenario:
  # Policies are judged by their undiscounted mean cost. At the scenario's 0.9 they migrate too late.
  discount: 0.99
algo:
  actor:
    general: true
    host_rounds: 3
    bid_width: 20
    bid_rounds: 5
    extra_rounds: 7
    auction_steps: 2
    candidates: 5
  episode_slots: 40
  first_slot_share: 0.2
  updates_per_round: 80
  states_per_round: 800
  replay_states: 10000
  batch_states: 14
  critic_warmup: 100
  entropy: 0.4
  host_temperature: 1.0
  host_persistence: 0.925
  overflow_cost: 1.0
  target_rate: 0.1
mix:
  devices: [12, 80]
  stations: [4, 28]
  devices_per_station: [1.6, 7]
  stations_per_km2: [2.5, 16]
  top_speed_mps: [5, 20]
  streets_share: 0.5
  capacity_factor: [2.4, 4]
  uneven_share: 0.1
  share: 0.85
seed: 0
iterations: 10000
runners: 0
evaluation:
  every: 1000
  episodes: 16
