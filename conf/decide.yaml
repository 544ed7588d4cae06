# Example: dtmarl decide policy=exact snapshots=slots.jsonl scenario=paper
#
# Prints one JSON object a line: hosts, access, twin, cost, and for exact also lower_bound.
# Sizes and positions come from each snapshot; the scenario gives the cost's constants.
# A policy that is a run folder brings its own scenario, unless you give scenario=NAME.
defaults:
  - scenario: paper
  - options: default
  - _self_

snapshots: ???                  # a JSON Lines file, one slot's state a line
policy: local_search            # any that `dtmarl evaluate --help` lists
network: []                     # file.py:Class, for a policy that was trained with algo.network
seed: 0                         # for the policies random and anneal
