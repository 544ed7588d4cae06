format_version: 1
scenario:
  devices: 6
  stations: 2
  devices_file: null
  stations_file: null
  area_width_m: 1000.0
  area_height_m: 1000.0
  slot_s: 0.01
  episode_slots: 20
  bandwidth_hz: 20000000.0
  noise_dbm_per_hz: -174.0
  transmit_power_dbm: 23.0
  path_loss_db_at_1km: 128.1
  path_loss_db_per_decade: 37.6
  min_distance_m: 35.0
  channel: rayleigh
  speed_min_mps: 2.5
  speed_max_mps: 12.5
  cpu_min_hz: 5000000000.0
  cpu_max_hz: 20000000000.0
  cpu_correlation: 0.98
  capacity: null
  capacity_factor: 3.0
  history_min_bits: 2000000.0
  history_max_bits: 8000000.0
  update_min_bits: 100000.0
  update_max_bits: 500000.0
  rebuild: every_slot
  cycles_per_bit: 50.0
  backhaul_s_per_bit_m: 5.0e-11
  server_cost: 2.0
  twin_cost: 0.01
  latency_weight: 0.5
  discount: 0.6
  energy_weight: 0.0
  kappa_j_per_cycle_hz2: 1.0e-28
  deadline_s: null
  deadline_weight: 0.0
  freshness_weight: 0.0
  omega: 0.05
  C: 12.0
  source_kind: symmetric
  source_states: 2
  source_change: 0.5
  source_matrix: null
  max_aoci: 100
  max_aoi: 100
  objective: null
  stations_crs: null
  devices_crs: null
  skip_rows_without_position: false
  region: null
  merge_within_m: null
  sample_stations: null
  trace_file: null
  trace_columns: null
  trace_crs: null
  trace_time_format: null
  trace_timezone: null
  trace_max_gap_s: 180.0
  trace_max_speed_mps: 60.0
  trace_split: [0.6, 0.1, 0.3]
  mobility: waypoint
  layout: {stations_file: null, devices_file: null, stations_crs: null, devices_crs: null,
    skip_rows_without_position: false, region: null, merge_within_m: null, sample_stations: null,
    trace_file: null, trace_columns: null, trace_crs: null, trace_time_format: null,
    trace_timezone: null, trace_max_gap_s: 180.0, trace_max_speed_mps: 60.0, station_xy_m: null,
    cpu_hz: null, capacity: null, device_xy_m: null, history_bits: null, update_bits: null,
    trace: null}
algo:
  name: mappo
  states_per_round: 40
  episode_slots: null
  learning_rate: 0.003
  updates_per_round: 10
  shards: 2
  batch_states: 10
  critic_learning_rate: 0.01
  warm_start_rounds: 10
  hidden: [8]
  network: null
  network_kwargs: {}
  share_weights: true
  agent_ids: null
  critic: central
  critic_hidden: [8]
  critic_network: null
  critic_network_kwargs: {}
  critic_per_agent: false
  critic_pools: null
  critic_sees_observations: true
  standardise: true
  starts_in_bounds: true
  discount: null
  parallel_envs: 16
  muon_ratio: 0.0
  halving_iterations: 600
  max_gradient_norm: 1.0
  recurrent: false
  recurrent_width: 64
  recurrent_steps: 64
  clip: 0.2
  entropy: 0.002
  gae_lambda: 0.6
out: null
seed: 1
iterations: 20
runners: 0
gpus: 0
warm_start: null
learners: null
model: null
task: scheduling
scheduling:
  placement: nearest
  interference: true
  power_dbm: [13.0, 23.0]
  places: 3
  redeploy_slots: null
env:
  wrapper: null
  factory: null
  kwargs: {}
  timeout_s: 60.0
  actions: bids
  infos: []
mix: {devices: null, stations: null, devices_per_station: null, area_m: null, capacity_factor: null,
  uneven_share: 0.0, share: 1.0, stations_per_km2: null, top_speed_mps: null, streets_share: 0.0}
evaluation: {every: 20, episodes: 2, slots: null, sample: false, agent: null}
checkpoints: {every_share: 0.1, every_s: 100.0, keep: 3}
ray: {address: null, cpus: null}
