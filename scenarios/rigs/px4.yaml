# A PX4 or MAVLink vehicle with a downward flow sensor and range finder. Its logs describe themselves, so there
# is no `log:` block.
#   lobula run scenarios/rigs/px4.yaml --source FLIGHT.ulg
#   lobula run scenarios/rigs/px4.yaml --source FLIGHT.tlog
# Each rate_hz gives way to that of the log. Set position_m to where the sensors sit.
format: 1
sensors:
  flow:
    type: point_flow
    rate_hz: 50
    noise: {sigma_radps: 0.15}
  imu:
    type: imu
    rate_hz: 200
    noise: {accel_sigma_mps2: 0.5, gyro_sigma_radps: 0.02, accel_bias_sigma_mps2: 0.2, gyro_bias_sigma_radps: 0.005}
  range:
    type: range
    rate_hz: 20
    min_range_m: 0.05
    max_range_m: 40
    noise: {sigma_m: 0.05}
estimators:
  fused: {type: flow_inertial, initial_height_m: 1}
