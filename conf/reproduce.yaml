# Example: dtmarl reproduce out=runs/paper
#
# At the paper's size, on a cluster: dtmarl reproduce size=full ray.address=HOST:PORT out=/data/paper
# It trains on the scenario, and on copies with half the devices, half the stations, and both.
# The same command with the same out= continues after an interruption.
defaults:
  - size: default
  - scenario: paper
  - algo: maddpg
  - _self_

seed: 0                         # of the training, the episodes and the simulations
out: null                       # the output folder; null: a new one under runs/
ray:
  address: null                 # HOST:PORT of a cluster whose nodes all see out; null: this machine
  cpus: null                    # of this machine to use; null: all
