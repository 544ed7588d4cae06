# @package _global_
# MAPPO with the plain networks of the literature, as a baseline for the default model:
#   dtmarl train -m +experiment=textbook 'seed=range(10)'
defaults:
  - override /algo: mappo
  - override /scenario: mobile

model: mlp
iterations: 20000
runners: 0                    # a trial then takes one CPU, and the seeds train side by side
