# What differs with model=local.
defaults:
  - /algo/general/maddpg@_here_
  - _self_

actor:
  reports: 6                  # the nearest stations that each device reports to
  neighbours: 3               # the nearest stations that each station listens to
  range_m: 3000.0             # of a neighbour, and of a report beyond the nearest station
  host_width: 32
  host_rounds: 6              # of messages on whether to host
  bid_rounds: 6               # of bidding, each with two exchanges of messages
  extra_rounds: 6             # of bidding, outside training
  candidates: 1
