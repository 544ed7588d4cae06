format_version: 1
trials:
  000_mappo_seed0: [algo.learning_rate=0.0003570976957629809, algo.batch_states=16]
  001_mappo_seed0: [algo.learning_rate=0.08543040385549877, algo.batch_states=8]
  002_mappo_seed0: [algo.learning_rate=0.0889260958012268, algo.batch_states=8]
search:
  best: 001_mappo_seed0
  measure: cost
  settings: {name: optuna, trials: 3, seed: 0, random_trials: 10, parallel: null,
    early_stopping: true, reduction_factor: 3, first_rung: 10}
  draws:
    000_mappo_seed0:
      values: {algo.learning_rate: 0.0003570976957629809, algo.batch_states: '16'}
      rungs: {10: 0.6186080385719784, 30: 0.5611713542828438}
      score: 0.5173554839982787
    001_mappo_seed0:
      values: {algo.learning_rate: 0.08543040385549877, algo.batch_states: '8'}
      rungs: {10: 0.34413930165153717, 30: 0.33281579591880006}
      score: 0.33676368333329
    002_mappo_seed0:
      values: {algo.learning_rate: 0.0889260958012268, algo.batch_states: '8'}
      rungs: {10: 0.34413930165153717, 30: 0.35831479032757496}
      pruned: true
  space:
    axes:
      algo.learning_rate: {low: 0.0001, high: 0.1, log: true}
      algo.batch_states: ['8', '16']
    bases:
    - options: {scenario: paper, algo: mappo}
      layers:
      - {scenario.devices: 5, scenario.stations: 3, iterations: 90, runners: 0, evaluation.every: 10,
        evaluation.episodes: 2, algo.states_per_round: 16, algo.actor.host_width: 8,
        algo.actor.host_rounds: 1, algo.actor.bid_width: 4, algo.actor.bid_rounds: 1,
        algo.critic_width: 4, algo.updates_per_round: 5, checkpoints.every_share: 0.05}
      typed_groups: [algo]
    defaults:
      scenario=paper algo=mappo:
        scenario:
          devices: 50
          stations: 10
          devices_file: null
          stations_file: null
          devices_crs: null
          stations_crs: null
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
          area_width_m: 1000.0
          area_height_m: 1000.0
          slot_s: 0.01
          episode_slots: 1000
          bandwidth_hz: 20000000.0
          noise_dbm_per_hz: -174.0
          transmit_power_dbm: 23.0
          path_loss_db_at_1km: 128.1
          path_loss_db_per_decade: 37.6
          min_distance_m: 35.0
          channel: rayleigh
          mobility: waypoint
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
          omega: 1.0
          C: 12.0
          source_kind: symmetric
          source_states: 2
          source_change: 0.5
          source_matrix: null
          max_aoci: 100
          max_aoi: 100
          objective: null
          layout: {}
        algo:
          name: mappo
          actor: {host_width: 48, host_rounds: 2, bid_width: 16, bid_rounds: 7, general: false,
            extra_rounds: 0, auction_steps: 0, candidates: null}
          critic_width: 32
          updates_per_round: 20
          states_per_round: 128
          shards: 4
          episode_slots: null
          first_slot_share: 0.0
          host_draws: 2
          bid_draws: 12
          batch_states: 10
          learning_rate: 0.003
          critic_learning_rate: 0.003
          matrix_learning_rate: 0.005
          matrix_decay: 0.03
          entropy: 0.02
          clip: 0.2
        out: null
        seed: 0
        iterations: 5000
        runners: 1
        learners: null
        gpus: 0
        warm_start: null
        model: null
        env:
          wrapper: null
          factory: null
          kwargs: {}
          timeout_s: 60.0
        mix: {devices: null, stations: null, devices_per_station: null, area_m: null,
          stations_per_km2: null, top_speed_mps: null, streets_share: 0.0, capacity_factor: null,
          uneven_share: 0.0, share: 1.0}
        evaluation: {every: 100, episodes: 32, slots: null}
        checkpoints: {every_share: 0.1, every_s: 100.0, keep: 3}
        ray: {address: null, cpus: null}
