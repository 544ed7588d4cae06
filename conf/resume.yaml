# Example:
#   dtmarl resume run=runs/first iterations=8000

run: ???          # the folder or URI of a run or a sweep, or the folder of `aoci` or `reproduce`
iterations: null  # a larger total, in a sweep for every trial; null keeps the run's
runners: null     # remote env runners; null keeps the run's. Only ippo's result depends on it.

search:
  trials: null    # a larger total for a search; null keeps its own

ray:
  address: null   # HOST:PORT of a cluster; null starts a private Ray on loopback
  cpus: null      # for the private Ray; null uses all
