# Example: dtmarl aoci 'p_s=range(0.2,1.05,0.1)' 'omega=[0.5,1,2]' C=12 source.change=0.2
#
# An axis is a number, a list, or range(start,stop,step) without its stop. At most 100,000 points.
# The same command with the same out= continues an interrupted sweep.
p_s: range(0.2,1.05,0.1)        # the probability that an update is delivered
omega: 1                        # the weight of the update cost against AoCI
C: 12                           # the cost of an update

source:
  kind: symmetric               # symmetric: moves to any other state; ring: to a neighbour
  states: 2                     # M, at most 256
  change: 0.5                   # the probability of leaving a state in a slot
  matrix: null                  # instead of the above, such as [[0.9,0.1],[0.4,0.6]]; up to 64 rows
  matrix_file: null             # or a table that holds the matrix
max_aoci: 100                   # the ages saturate at these caps: each at most 5,000,
max_aoi: 100                    # and together at most 4,000,000 states
solver: structured              # or policy_iteration, the paper's Algorithm 1

monte_carlo:
  enabled: false                # also simulate each policy on a real source
  runs: 1000                    # the intervals are over these
  slots: 1000                   # measured in each run
  warmup_slots: null            # played before those; null: five times the larger cap
seed: 0                         # of the simulation

out: null                       # the output folder; null: a new one under runs/
ray:
  address: null                 # HOST:PORT of a cluster; null: this machine
  cpus: null                    # of this machine to use; null: all
