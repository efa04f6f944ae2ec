# Is a valid estimate ever wrong? Each flight draws its path, its ground, a first guess, a sonar and one sensor that
# dies. Four rigs fly it side by side.
format: 1
seed: 1
duration_s: 30
terrain: {type: flat}
trajectory: {type: line, height_m: 2, velocity_mps: [0.8, 0.1, 0], oscillation: {amplitude_m: 0.3}}
sensors:
  down: &chip {type: point_flow, preset: paw3903}
  fore: {<<: *chip, tilt_deg: 30}
  left: {<<: *chip, tilt_deg: 30, azimuth_deg: 90}
  aft: {<<: *chip, tilt_deg: 30, azimuth_deg: 180}
  right: {<<: *chip, tilt_deg: 30, azimuth_deg: -90}
  grid: {type: pinhole_flow, grid: [16, 12], fov_deg: [70, 55], rate_hz: 20, noise: {sigma_radps: 0.03, outlier_fraction: 0.02}}
  sonar: {type: range, rate_hz: 25, max_range_m: 4, noise: {sigma_m: 0.01}}
  imu:
    type: imu
    rate_hz: 100
    noise: {accel_sigma_mps2: 0.1, accel_bias_sigma_mps2: 0.05, gyro_sigma_radps: 0.003, gyro_bias_sigma_radps: 0.002}
estimators:
  deck: {type: flow_inertial, sensors: [down, sonar, imu]}
  chips: {type: flow_inertial, sensors: [down, fore, left, aft, right, imu]}
  camera: {type: flow_inertial, sensors: [grid, imu]}
  all: {type: flow_inertial}
evaluation: {settle_s: 0}
study:
  runs: 1000
  bounds: false
  vary:
    trajectory:
      - {type: line, start_m: [-12, 0], height_m: 2, velocity_mps: [0.8, 0.1, 0], oscillation: {amplitude_m: 0.3}}
      - {type: circle, radius_m: 3, speed_mps: 1, height_m: 2, oscillation: {amplitude_m: 0.3}}
      - type: waypoints  # A take-off, and then a zigzag.
        height_m: 0.03
        speed_mps: 1
        turn_s: 1.2
        points_m: [[0, 0, 2], [3, 0, 2], [3, 3, 2.6], [0, 3, 2], [1, 0, 2.6], [4, 0, 2], [4, 3, 2.6], [1, 3, 2], [2, 0, 2.6], [5, 0, 2]]
    terrain:
      - {type: steps}  # A bare floor.
      - {type: steps, scatter: {count: 120, size_m: 30, side_m: [0.5, 1.8], height_m: [0.3, 0.8]}}  # Furniture.
      - {type: fractal, relief_m: 0.3, wavelength_m: 10, size_m: 48, cell_m: 0.15}
    terrain.seed: {uniform: [1, 100000]}
    estimators.deck.initial_height_m:
      log_uniform: [0.2, 20]
      also: [estimators.chips.initial_height_m, estimators.camera.initial_height_m, estimators.all.initial_height_m]
    sensors.sonar.max_range_m: [4, 4, 2]
    sensors.sonar.noise.spike_fraction: [0, 0, 0.05, 1]  # Beyond its reach, a sonar may read only noise.
    sensors.sonar.fault: [null, null, {type: silent, start_s: 12}]
    sensors.fore.fault: [null, {type: silent, start_s: 9}, {type: scale, value: 0, start_s: 15}]
    sensors.grid.fault: [null, null, null, {type: blind, start_s: 20}]
  metrics: [deck.valid_fraction, chips.valid_fraction, camera.valid_fraction, all.valid_fraction]
  require:
    deck.wrong_while_valid_fraction: {max: 0.02}
    chips.wrong_while_valid_fraction: {max: 0.02}
    camera.wrong_while_valid_fraction: {max: 0.02}
    all.wrong_while_valid_fraction: {max: 0.02}
