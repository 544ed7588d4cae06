# @package _global_
# MADDPG as Lowe et al. (2017) describe it, with their settings and none of our additions:
#   dtmarl train +experiment=lowe env.factory=mpe2.simple_spread_v3:parallel_env
# They give no scale for the noise on a Box, so algo.noise keeps its default.
defaults:
  - override /algo: maddpg

model: mlp
iterations: 6250              # 25,000 episodes of 25 steps
runners: 0
algo:
  hidden: [64, 64]
  critic_hidden: [64, 64]
  share_weights: false        # each agent has its own actor,
  critic_per_agent: true      # and its own central critic
  standardise: false
  discount: 0.95
  states_per_round: 100       # one update after every 100 steps
  updates_per_round: 1
  shards: 1
  warmup_states: 0
  epsilon: 0.0
  replay_states: 1000000
  batch_states: 1024
  learning_rate: 0.01
  critic_learning_rate: 0.01
  muon_ratio: 0.0             # Adam alone,
  halving_iterations: 0       # at a constant rate
  max_gradient_norm: null
  n_step: 1
  target_rate: 0.01
  replay_others: true
  output_penalty: 0.0
  choice_penalty: 0.0
