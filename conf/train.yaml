# Examples:
#   dtmarl train scenario=paper algo=maddpg seed=0 out=runs/first
#   dtmarl train -m algo=maddpg,mappo 'seed=range(3)' ray.address=HOST:PORT out=/data/sweep
#   dtmarl train -m search=optuna search.trials=20 'algo.learning_rate=tag(log,interval(1e-4,1e-1))'
#   dtmarl train env.factory=mpe2.simple_spread_v3:parallel_env iterations=20000
#   dtmarl train algo=examples/matd3.py:Matd3 env.factory=mpe2.simple_spread_v3:parallel_env
#   dtmarl train task=scheduling algo=mappo scheduling.interference=true
#   dtmarl train algo=mappo model=mlp --help    (shows the keys of that algorithm and model)
defaults:
  - scenario: paper
  - algo: maddpg
  - search: null
  - _self_

task: placement               # or scheduling: which device each station polls, with model=mlp
out: null                     # the run's folder; null makes a new one under runs/
seed: 0
iterations: 5000              # batches to learn from; 2000 with model=local, and 1500 for
                              # another objective or a wrapper
runners: 1                    # remote env runners; 0 samples in this process
learners: null                # processes that share each batch; null: 1, sampling beside a runner
gpus: 0                       # 1 puts the learner on a GPU
warm_start: null              # the first weights: a run, policy file, checkpoint or pretrained
model: null                   # shared: the structured actor; local: stations that see only their
                              # neighbourhood; mlp: plain networks for each agent;
                              # null: shared for maddpg and mappo without env.factory, else mlp

env:
  actions: bids               # of our environment: bids, prices or discrete. With model=mlp or ippo
                              # and no wrapper: prices. For qmix: discrete. A warm start brings its own
  wrapper: null               # file.py:Name or module:Name, called on the PettingZoo environment
  factory: null               # module:name of another PettingZoo parallel environment
  kwargs: {}                  # for the factory, or else for the wrapper, such as {N:4}
  infos: []                   # keys of the infos, whose means go into metrics.csv
  timeout_s: 60.0             # a call to either that takes longer has hung; null waits for ever

scheduling:                   # for task=scheduling, which also reads scenario.omega, C and source_*
  placement: nearest          # sets the links: any policy that `dtmarl evaluate` takes
  interference: false         # true: all cells share the band
  power_dbm: null             # powers to choose from, such as [13,23]; null: the scenario's
  places: 8                   # the most devices that a station chooses among in a slot
  redeploy_slots: null        # between two placements; null: one simulated second

mix:                          # train on networks drawn from ranges, each [low, high]
  devices: null
  stations: null
  devices_per_station: null   # narrows `stations` once the devices are drawn
  area_m: null                # the side of a square
  stations_per_km2: null      # sets that side instead, once the stations are drawn
  top_speed_mps: null         # scenario.speed_max_mps; speed_min_mps is scaled alike
  streets_share: 0.0          # of the drawn networks: their devices move by mobility=streets
  capacity_factor: null
  uneven_share: 0.0           # of the drawn networks: their seats are dealt out at random
  share: 1.0                  # of the networks; the others are the scenario itself

evaluation:                   # on fixed episodes, for metrics.csv
  every: 100                  # iterations; 250 for those, and 1000 with model=mlp
  episodes: 32
  slots: null                 # null: 1 if twins are rebuilt in every slot, else up to 60;
                              # in scheduling up to 200, after 100 of warm-up
  sample: false               # true draws the actions, instead of taking the likeliest
  agent: null                 # whose return best_policy and a search follow; null: the mean over
                              # agents, unless they are rivals; mean: that in any case

checkpoints:
  every_share: 0.1            # save after this share of the run's iterations,
  every_s: 100.0              # or after this many seconds, if that is sooner
  keep: 3                     # the latest ones; at least 2

ray:
  address: null               # HOST:PORT of a cluster; null starts a private Ray on loopback
  cpus: null                  # for the private Ray; null uses all
