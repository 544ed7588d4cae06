exact_gap: 0.001              # exact stops once its cost is within this share of its bound
exact_time_limit_s: 60.0      # or after this long on one snapshot
rebuild_scale: 0.15           # local_search_scaled counts this share of a rebuild
anneal_evaluations: 60000     # of the cost, for each snapshot
polish_evaluations: 9600      # the same for +polish, under deadlines, freshness or your own objective
