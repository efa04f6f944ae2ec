# An ArduPilot vehicle with a downward flow sensor and range finder. Its logs describe themselves and give their
# own rates, so there is no `log:` block.
#   lobula run scenarios/rigs/ardupilot.yaml --source 00000001.BIN
#   lobula run scenarios/rigs/ardupilot.yaml --source FLIGHT.tlog
# Set position_m to where the sensors sit.
format: 1
sensors:
  flow:
    type: point_flow
    rate_hz: 10
    noise: {sigma_radps: 0.1}
  imu:
    type: imu
    rate_hz: 25
    noise: {accel_sigma_mps2: 0.3, gyro_sigma_radps: 0.02, accel_bias_sigma_mps2: 0.2, gyro_bias_sigma_radps: 0.005}
  range:
    type: range
    rate_hz: 20
    min_range_m: 0  # The log says when a reading is outside the sensor's own limits.
    max_range_m: 40
    noise: {sigma_m: 0.05}
estimators:
  fused: {type: flow_inertial, initial_height_m: 1}
