# What differs when the objective is not the built-in cost.
defaults:
  - /algo/maddpg@_here_
  - _self_

actor:
  general: true
  bid_width: 24
  bid_rounds: 6
  extra_rounds: 8
  candidates: 4
host_draws: 4                 # the actor's own set, then neighbours of it
bid_draws: 1
batch_states: 16
learning_rate: 5.0e-3
matrix_learning_rate: 1.2e-2
entropy: 4.0                  # it falls to 0 with the cube of the iterations that are left
rival_hosts: 3
host_temperature: 2.0
