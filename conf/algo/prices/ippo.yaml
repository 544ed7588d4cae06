# What differs on prices.
defaults:
  - /algo/ippo@_here_
  - _self_

hidden: [64, 64]
episode_slots: 8
epochs: 10
learning_rate: 2.0e-3
