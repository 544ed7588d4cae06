# The shipped `pretrained_local`: dtmarl train --config conf/pretrained/local.yaml
defaults:
  - scenario: paper
  - algo: maddpg
model: local
seed: 0
iterations: 3000
runners: 0
mix:
  devices: [12, 200]
  stations: [4, 32]
  devices_per_station: [2.5, 10]
  stations_per_km2: [4, 90]
  capacity_factor: [1.8, 4.5]
  uneven_share: 0.25
  share: 0.85
evaluation:
  every: 500
  episodes: 128
