# Example:
#   dtmarl resume run=runs/first iterations=8000

run: ???          # the folder of a run or a sweep
iterations: null  # a larger total; null keeps the run's
runners: null     # remote env runners; null keeps the run's. It does not change the result.

ray:
  address: null   # HOST:PORT of a cluster; null starts a private Ray on loopback
  cpus: null      # for the private Ray; null uses all
