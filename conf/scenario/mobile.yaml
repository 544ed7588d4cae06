# Long slots, and large twins that are rebuilt only when they move, so placement has a future.
defaults:
  - paper
  - _self_

devices: 20
stations: 5
slot_s: 2.0
episode_slots: 60
history_min_bits: 8.0e+6
history_max_bits: 32.0e+6
update_min_bits: 2.0e+6
update_max_bits: 8.0e+6
rebuild: on_move
backhaul_s_per_bit_m: 1.0e-10
discount: 0.9
