# @package _global_
# A short run on a small network, to try an installation, a plug-in or a sweep:
#   dtmarl train +experiment=quick
scenario:
  devices: 8
  stations: 3
iterations: 200
runners: 0
evaluation:
  every: 50
