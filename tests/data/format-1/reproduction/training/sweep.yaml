format_version: 1
trials:
  000_maddpg_seed0:
  - scenario.devices=4
  - scenario.stations=2
  001_maddpg_seed0:
  - scenario.devices=2
  - scenario.stations=2
  002_maddpg_seed0:
  - scenario.devices=4
  - scenario.stations=1
  003_maddpg_seed0:
  - scenario.devices=2
  - scenario.stations=1
