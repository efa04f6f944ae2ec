#include "lobula/estimators/aiding/port_filter.hpp"

#include "lobula/estimators/types.hpp"
#include "support/checks.hpp"

namespace lobula::aiding {
namespace {

Sensor flow_sensor(double azimuth_rad, int side) {
  const Mount mount{{0, 0, azimuth_rad / 100}, body_from_camera(azimuth_rad, 0.5, 0)};
  FlowSensor model;
  model.lens = Lens::from_field_of_view(Lens::Model::pinhole, side, side, {0.8, 0.8});
  model.rays = std::make_shared<RayTable>(RayTable::through_lens(*model.lens, mount.body_from_sensor));
  return {"flow", "pinhole_flow", mount, 20, 0, model};
}

Rig mixed_rig(int side) {
  const Mount down{{0, 0, 0}, body_from_camera(0, 0, 0)};
  const Lens lens = Lens::from_field_of_view(Lens::Model::pinhole, 64, 64, {0.8, 0.8});
  return {{flow_sensor(0, side),
           flow_sensor(kPi, side),
           {"imu", "imu", {}, 100, 0, ImuSensor{}},
           {"camera", "camera", down, 20, 0, CameraSensor{.lens = lens}},
           {"other_imu", "imu", {}, 100, 0, ImuSensor{}},
           {"sonar", "range", down, 10, 0, RangeSensor{}}}};
}

TEST(PortFilter, AcceptsOnlyThePortsSensorsInTheirOwnKind) {
  EstimatorPorts ports;
  ports.sensors = {0, 2};
  const PortFilter filter(mixed_rig(8), ports);
  const FlowField whole(64);
  const FlowField short_field(1);
  const ImuSample imu{Vector3d::Zero(), Vector3d::Zero()};
  EXPECT_TRUE(filter.accepts({0, 1, FlowSample{&whole}}));
  EXPECT_TRUE(filter.accepts({2, 1, imu}));
  for (const Sample& sample : std::initializer_list<Sample>{{1, 1, FlowSample{&whole}},
                                                            {0, 1, FlowSample{&short_field}},
                                                            {0, 1, FlowSample{}},
                                                            {0, 1, imu},
                                                            {4, 1, imu},
                                                            {99, 1, imu},
                                                            {2, kNan, imu},
                                                            {2, 1, RangeSample{1}},
                                                            {0, 1, TruthAid{}}}) {
    EXPECT_FALSE(filter.accepts(sample)) << sample.sensor << ", kind " << sample.data.index();
  }
  ports.needs_true_height = true;
  EXPECT_TRUE(PortFilter(mixed_rig(8), ports).accepts({99, 1, TruthAid{}}));
}

TEST(PortFilter, EstimatorsIgnoreWhatIsNotTheirs) {
  for (const std::string type :
       {"wfi", "two_camera_altitude", "joint_altitude", "sofia", "ground_odometry"}) {
    EstimatorContext context;
    context.rig = mixed_rig(type == "sofia" ? 1 : 8);
    context.allowed_sensors = {0, 1, 2, 3};
    context.truth_available = true;
    const std::unique_ptr<Estimator> estimator = make_estimator(type, context, {});
    const FlowField field(64);
    const ImuSample imu{{0, 0, 9.81}, {0, 0, 0}};
    const std::vector<Sample> strangers{{4, 1, imu},
                                        {5, 1, RangeSample{1}},
                                        {0, 1, imu},
                                        {0, 1, FlowSample{}},
                                        {2, 1, FlowSample{&field}},
                                        {3, 1, FlowSample{&field}},
                                        {3, kNan, CameraSample{}},
                                        {1000000, 1, CameraSample{}},
                                        {1000000, 1, FlowSample{&field}}};
    EXPECT_EQ(estimator->step(strangers), nullptr) << type;
  }
}

}  // namespace
}  // namespace lobula::aiding
