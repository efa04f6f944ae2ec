# A Crazyflie 2.1 with a Flow deck v2, from the raw log of its uSD-card deck.
#   lobula run scenarios/rigs/crazyflie_usd.yaml --source log00
# The firmware's variable names say where everything is. The rates are those of its `est...` events; a log at a
# fixed frequency gives the IMU its own.
format: 1
sensors:
  flow:
    type: point_flow
    preset: pmw3901
    rate_hz: 100
    latency_s: 0
    counts_per_rad: 488.3
    noise: {sigma_radps: 0.15, uniform_fraction: 0.35}  # Frames and ticks beat, so noise grows with flow.
  imu:
    type: imu
    rate_hz: 1000
    noise:
      accel_sigma_mps2: 0.47
      gyro_sigma_radps: 0.063
      accel_bias_sigma_mps2: 0.1
      gyro_bias_sigma_radps: 0.002
      accel_bias_walk_mps2: 0.003
      gyro_bias_walk_radps: 0.0001
  tof:
    type: range
    rate_hz: 25
    min_range_m: 0.01
    max_range_m: 4
    noise: {sigma_m: 0.008}
estimators:
  fused: {type: flow_inertial, initial_height_m: 0.03, slope_sigma_deg: 0}  # It starts on a level floor.
log:
  # The microsecond clock in Bitcraze's positioning dataset is 1.1 % slow. Use 1 if your estFlow events are
  # 10.0 ms apart rather than 9.89.
  time: {scale: 1.01105}
  sensors:
    flow:
      quality: {column: motion.squal, none_at: 50, nominal_at: 180}
