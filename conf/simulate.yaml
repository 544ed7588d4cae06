# Example: dtmarl simulate policy=greedy redeploy_slots=50 source.change=0.2 runs=10
#
#          dtmarl simulate policy=nearest interference=true 'schedulers=[index_tuned,central,RUN]'
#
# The first run folder among the policy and the schedulers brings its own scenario, unless you give
# scenario=NAME.
defaults:
  - scenario: paper
  - options: default
  - _self_

policy: pretrained              # places the twins: any policy that `dtmarl evaluate` takes
redeploy_slots: null            # it is asked again after this many; null: once a simulated second
schedulers: [index, round_robin, max_age]  # also index_tuned, best_response, central,
                                # a run of task=scheduling, or file.py:Class
network: []                     # file.py:Class, for a run that was trained with algo.network
interference: false             # true: all cells share the band
power_dbm: null                 # powers to choose from, such as [13,23]; null: the scenario's
runs: 20                        # the intervals are over these
slots: null                     # measured in each run; null: the scenario's episode_slots
warmup_slots: 200               # of scheduling before those, on the first slot's links
seed: 0                         # picks the networks, the sources' paths and the losses

omega: 1                        # the weight of the update cost against AoCI
C: 12                           # the cost of an update
source:                         # every device has an independent copy
  kind: symmetric               # or ring; these keys are those of `dtmarl aoci`
  states: 2                     # M
  change: 0.5                   # per slot
  matrix: null                  # your own transition matrix instead, inline
  matrix_file: null             # or from a table
max_aoci: 100                   # AoCI saturates here
max_aoi: 100                    # so does the scheduler's AoI; together at most 100,000 states

out: null                       # the output folder; null: a new one under runs/

ray:                            # with either key, Ray workers play the runs; the results are the same
  address: null                 # HOST:PORT of a cluster to join
  cpus: null                    # of this machine, for a private Ray on loopback
