# @package _global_
# The comparison of learners on prices. Add your own algorithm to the list, as file.py:Class:
#   dtmarl train -m +experiment=compare algo=maddpg,mappo,masac,qmix,ippo 'seed=range(5)' out=runs/compare
#   dtmarl evaluate 'policies=[runs/compare,pretrained,greedy,nearest]' baseline=greedy episodes=200 slots=1
scenario:
  devices: 20
  stations: 5
model: mlp
runners: 0                    # a trial then takes one CPU, and the trials train side by side
evaluation:
  every: 250
  episodes: 200
