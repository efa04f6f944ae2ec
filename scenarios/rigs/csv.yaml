# A flow chip, an IMU and a lidar, logged as one CSV table. `lobula init NAME --log` writes such a table beside it.
#   lobula run FILE --source NAME.csv               replays the log
#   lobula calibrate flow FILE --source NAME.csv    finds the chip's scale, angle, delay and noise
format: 1
duration_s: 20
sensors:
  flow: {type: point_flow, rate_hz: 50, noise: {sigma_radps: 0.05}}
  imu: {type: imu, rate_hz: 50, noise: {accel_sigma_mps2: 0.1, gyro_sigma_radps: 0.005}}
  lidar: {type: range, rate_hz: 50, noise: {sigma_m: 0.01}}
estimators:
  fused: {type: flow_inertial, initial_height_m: 1}
evaluation: {settle_s: 2}

log:                              # The units are those in the table's header.
  time: {column: time}
  sensors:
    flow: {flow: {columns: [flow_right, flow_down]}, interval: instant}
    imu: {gyro: {columns: [gyro_x, gyro_y, gyro_z]}, accel: {columns: [accel_x, accel_y, accel_z]}}
    lidar: {range: {column: range}}
  truth:                          # As from motion capture. Leave it out if you have none.
    position: {columns: [x, y, z]}
    quaternion: {columns: [qw, qx, qy, qz]}
    ground_z_m: 0

trajectory:                       # Flown when there is no --source. A calibration needs such rolling and pitching.
  type: circle
  radius_m: 3
  speed_mps: 0.6
  height_m: 1.2
  oscillation:
    amplitude_m: 0.2
    roll: {amplitude_deg: 8, frequency_hz: 1.3}
    pitch: {amplitude_deg: 8, frequency_hz: 0.9}
