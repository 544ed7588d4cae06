# What differs on prices.
defaults:
  - /algo/ippo@_here_
  - _self_

hidden: [64, 64]
episode_slots: 8
epochs: 6
batch_rows: 256
learning_rate: 7.0e-4
