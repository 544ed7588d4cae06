# With -m, each trial takes one value of every interval(...), int(interval(...)),
# tag(log,interval(...)), choice(...), range(...) and comma list. Needs the extra `search`.
name: optuna
trials: 20                    # in all; raise it later to search on
seed: 0                       # of the draws; the trials train with the key `seed`
random_trials: 10             # the draws are random until this many have ended, then TPE's
parallel: null                # trials at once; null: as many as fit. With 1 a search repeats exactly
early_stopping: false         # true: ASHA prunes the trials that lag behind at a rung
reduction_factor: null        # one trial in this many passes a rung, and the next rung is this
                              # many times later; null: 3
first_rung: null              # an iteration that is validated; null: the first from
                              # iterations / reduction_factor^2 on
seeds: null                   # N, or a list: each trial's values are trained with that many seeds,
                              # counted from the key `seed`, and ranked by their mean
