# The shipped `paper` policy: dtmarl train --config conf/pretrained/paper.yaml
defaults:
  - scenario: paper
  - algo: maddpg
algo:
  matrix_decay: 0.0  # a run of this length needs none
seed: 0
iterations: 8000
runners: 0
mix:
  devices: [12, 200]
  stations: [4, 32]
  devices_per_station: [2.5, 10]
  area_m: [600, 1400]
  capacity_factor: [1.5, 4.5]
  uneven_share: 0.35
  share: 0.7
evaluation:
  every: 1000
  episodes: 128
