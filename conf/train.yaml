# Examples:
#   dtmarl train scenario=paper algo=maddpg seed=0 out=runs/first
#   dtmarl train -m algo=maddpg,mappo 'seed=range(3)' ray.address=HOST:PORT out=/data/sweep
#   dtmarl train algo=mappo --help    (shows that algorithm's keys)
defaults:
  - scenario: paper
  - algo: maddpg
  - _self_

out: null                     # the run's folder; null makes a new one under runs/
seed: 0
iterations: 5000              # updates of the actor
runners: 1                    # remote env runners; 0 samples in this process
gpus: 0                       # 1 puts the learner on a GPU
warm_start: null              # a run folder or policy file to take the first weights from

mix:                          # train on networks drawn from ranges, each [low, high]
  devices: null
  stations: null
  devices_per_station: null   # narrows `stations` once the devices are drawn
  area_m: null                # the side of a square
  capacity_factor: null
  uneven_share: 0.0           # of the drawn networks: their seats are dealt out at random
  share: 1.0                  # of the networks; the others are the scenario itself

evaluation:                   # on fixed episodes, for metrics.csv
  every: 100                  # iterations
  episodes: 32
  slots: null                 # null: 1 if twins are rebuilt in every slot, else up to 60

checkpoints:
  every_share: 0.1            # save after this share of the run's iterations,
  every_s: 100.0              # or after this many seconds, if that is sooner
  keep: 3                     # the latest ones; at least 2

ray:
  address: null               # HOST:PORT of a cluster; null starts a private Ray on loopback
  cpus: null                  # for the private Ray; null uses all
