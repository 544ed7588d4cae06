# Example: dtmarl evaluate 'policies=[runs/a,runs/a+polish,greedy,nearest]' episodes=20 slots=50
#
# A policy is the path or URI of a run, a sweep, a policy file or a checkpoint,
# your own module:Class or file.py:Class, or one of
# random, nearest, greedy, local_search, local_search_scaled, anneal, exact, pretrained,
# pretrained_local, neutral_prices, never_migrate, always_migrate, hindsight.
# A file that `dtmarl export` wrote is one too. A policy on prices brings neutral_prices along.
# The suffix +polish improves its deployments by local search.
# If the first trained policy is a run folder, its scenario applies unless you give scenario=NAME.
defaults:
  - scenario: paper
  - options: default
  - _self_

policies: [greedy, nearest, random]  # all play the same episodes
network: []                     # file.py:Class, for a policy that was trained with algo.network
baseline: null                  # what the others are compared with; null: nearest, else the last
episodes: 20                    # the intervals are over these
slots: null                     # per episode; null: the scenario's episode_slots, at most 100
seed: 0                         # picks the episodes
sample: false                   # true: plain networks draw their actions, with env.factory or wrapper
animate: false                  # also write episode.gif, of the first policy
out: null                       # the output folder; null: a new one under runs/

env:                            # with either of the first two, policies are judged by their return
  wrapper: null                 # as in `dtmarl train`; a run's own code is used only if you name it
  factory: null                 # null: the run's, if it is a parallel_env of mpe2, pettingzoo or magent2
  kwargs: {}                    # {}: the run's, if its code is the same
  infos: []                     # keys of the infos, whose means go into summary.csv; []: the run's
  timeout_s: 60.0
  actions: null                 # what neutral_prices plays under a wrapper; null: as the trained policies

ray:                            # with either key, Ray workers play the episodes; the results are the same
  address: null                 # HOST:PORT of a cluster to join
  cpus: null                    # of this machine, for a private Ray on loopback
