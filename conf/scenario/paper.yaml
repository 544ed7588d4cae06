# Values marked * are the paper's. It gives no others; the rest are this project's choices.
devices: 50                     # K
stations: 10                    # B
devices_file: null              # a table of positions; it sets K and the area
stations_file: null             # a table of positions; it sets B and the area
devices_crs: null               # that table's coordinate system, such as EPSG:2263
stations_crs: null
skip_rows_without_position: false  # true skips and counts them; false stops at the first
region: null                    # [south,west,north,east]: keeps the rows inside, and sets the area
merge_within_m: null            # then rows this close to a site become one station
sample_stations: null           # then this many stations are kept, spread over the area
trace_file: null                # a mobility trace, or a folder of them; an episode draws K vehicles
trace_columns: null             # without a header, such as [id,time,lon,lat]
trace_crs: null                 # its coordinate system
trace_time_format: null         # a strptime pattern, or the unit of numbers, such as ms
trace_timezone: null            # of dates without an offset, such as Europe/Rome
trace_max_gap_s: 180.0          # a longer wait between two fixes is a gap,
trace_max_speed_mps: 60.0       # and so is a higher speed
trace_split: [0.6, 0.1, 0.3]    # shares of its time: training, validation, evaluation
area_width_m: 1000.0            # *
area_height_m: 1000.0           # *
slot_s: 0.01                    # *
episode_slots: 1000             # *

bandwidth_hz: 20.0e+6           # * W
noise_dbm_per_hz: -174.0        # *
transmit_power_dbm: 23.0
path_loss_db_at_1km: 128.1
path_loss_db_per_decade: 37.6
min_distance_m: 35.0
channel: rayleigh               # * or your own model, as module:Class or file.py:Class

mobility: waypoint              # or streets, or your own model, as module:Class or file.py:Class
speed_min_mps: 2.5
speed_max_mps: 12.5

cpu_min_hz: 5.0e+9              # * F
cpu_max_hz: 20.0e+9             # *
cpu_correlation: 0.98           # of the drift, from one slot to the next
capacity: null                  # N, twins per server; null: ceil(capacity_factor K / B)
capacity_factor: 3.0

history_min_bits: 2.0e+6        # D'
history_max_bits: 8.0e+6
update_min_bits: 0.1e+6         # delta D
update_max_bits: 0.5e+6
rebuild: every_slot             # * or on_move: when a twin changes server, and in the first slot

cycles_per_bit: 50.0            # c
backhaul_s_per_bit_m: 5.0e-11   # beta
server_cost: 2.0                # per host and slot; 0 gives the paper's reward
twin_cost: 0.01                 # Theta
latency_weight: 0.5             # w
discount: 0.6                   # * gamma

energy_weight: 0.0              # the cost of a joule, spent by a device's radio or its twin's server
kappa_j_per_cycle_hz2: 1.0e-28  # a cycle at the speed F takes kappa F^2 joules
deadline_s: null                # on a device's own latency; tables then give the share that miss it
deadline_weight: 0.0            # the cost of missing it
freshness_weight: 0.0           # of the cost of scheduling updates, which the next keys define
omega: 1.0                      # these eight are as in `dtmarl simulate`
C: 12.0
source_kind: symmetric
source_states: 2
source_change: 0.5
source_matrix: null
max_aoci: 100
max_aoi: 100
objective: null                 # a cost of your own, as module:Class or file.py:Class
