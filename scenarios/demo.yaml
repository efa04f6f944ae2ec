# A quadrotor bounces along a circle over rough hills, in wind, flying on its own estimate from two flow cameras and
# an IMU. Nothing tells it its height: it maps the ground as it goes. Two single-frame estimators, which take the
# ground for a plane, look on.
format: 1
seed: 1
duration_s: 40
terrain: {type: fractal, relief_m: 0.35, wavelength_m: 7, roughness: 0.5, size_m: 48, cell_m: 0.1}
trajectory:
  type: circle
  radius_m: 5
  speed_mps: 0.8
  height_m: 2
  follow_terrain: true
  oscillation: {amplitude_m: 0.25, frequency_hz: 0.28}
wind: {velocity_mps: [1.5, 0.5, 0], gust_sigma_mps: 0.5}
sensors:
  front: &camera
    type: pinhole_flow
    tilt_deg: 30
    grid: [40, 30]
    fov_deg: [60, 46]
    rate_hz: 20
    noise: {uniform_fraction: 0.2, outlier_fraction: 0.02}
  side:
    <<: *camera
    position_m: [0, 0.354, -0.354]
    azimuth_deg: 90
  imu:
    type: imu
    rate_hz: 200
    noise: {accel_sigma_mps2: 0.1, accel_bias_sigma_mps2: 0.03, gyro_sigma_radps: 0.003, gyro_bias_sigma_radps: 0.002}
estimators:
  fused: {type: flow_inertial, initial_height_m: 1}
  joint: {type: joint_altitude, attitude: truth}
  paper: {type: two_camera_altitude, attitude: truth}
control: {mode: follow, estimator: fused}
evaluation: {settle_s: 4}
