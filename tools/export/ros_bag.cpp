// A run as a ROS 2 bag of standard messages. Lobula's world, body and camera axes are those of ROS already.

#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <cmath>
#include <set>

#include "lobula/hw/bags/bag_writer.hpp"
#include "lobula/hw/bags/cdr_writer.hpp"
#include "lobula/tools/export/export.hpp"
#include "lobula/tools/record/frames.hpp"

namespace lobula {
namespace {

using bags::CdrWriter;
using Doubles = hdf5::ColumnReader<double>;
using Matrix6d = Eigen::Matrix<double, 6, 6>;

constexpr const char* kWorldFrame = "world";
constexpr const char* kBodyFrame = "base_link";

struct Placement {
  std::string parent;
  std::string child;
  Vector3d position_m = Vector3d::Zero();
  Quaterniond parent_from_child = Quaterniond::Identity();
};

CdrWriter& put_vector(CdrWriter& message, const Vector3d& vector) {
  return message.put(vector.x(), vector.y(), vector.z());
}

CdrWriter& put_pose(CdrWriter& message, const Placement& pose) {
  const Quaterniond& turn = pose.parent_from_child;
  return put_vector(message, pose.position_m).put(turn.x(), turn.y(), turn.z(), turn.w());
}

std::string transforms_message(std::uint64_t time_ns, std::span<const Placement> placements) {
  CdrWriter message;
  message.put(static_cast<std::uint32_t>(placements.size()));
  for (const Placement& placement : placements)
    put_pose(message.put_header(time_ns, placement.parent).put_text(placement.child), placement);
  return message.bytes();
}

/// Three components of an odometry. Viewers refuse NaN, so what is not known is zero with a vast variance.
struct OdometryPart {
  Vector3d value = Vector3d::Constant(kNan);
  Matrix3d covariance = Matrix3d::Zero();

  Vector3d known_value() const { return value.array().isFinite().select(value, 0); }
  Matrix3d known_covariance() const {
    constexpr double kUnknownVariance = 1e9;
    return value.allFinite() && covariance.allFinite() ? covariance
                                                       : Matrix3d(kUnknownVariance * Matrix3d::Identity());
  }
};

struct Odometry {
  OdometryPart position, attitude, velocity, rate;  ///< The attitude's value is only known or not.
  Quaterniond world_from_body;
};

void put_covariance(CdrWriter& message, const OdometryPart& linear, const OdometryPart& angular) {
  Matrix6d covariance = Matrix6d::Zero();
  covariance.topLeftCorner<3, 3>() = linear.known_covariance();
  covariance.bottomRightCorner<3, 3>() = angular.known_covariance();
  for (Eigen::Index index = 0; index < 36; ++index) message.put(covariance(index / 6, index % 6));
}

/// One of an estimator's quantities, which it may not give at all.
class QuantityRows {
 public:
  QuantityRows(const hdf5::Node& group, Quantity quantity) {
    const QuantityFormat& format = format_of(quantity);
    if (group.has(format.dataset)) values_.emplace(group, format.dataset, format.width);
    if (group.has(format.covariance()))
      covariance_.emplace(group, format.covariance(), format.axes * format.axes);
  }

  double number(std::size_t row) { return values_ ? (*values_)[row] : kNan; }
  Quaterniond quaternion(std::size_t row) {
    return values_ ? quaternion_from(values_->row(row)) : Quaterniond(kNan, kNan, kNan, kNan);
  }
  OdometryPart part(std::size_t row) {
    OdometryPart part;
    if (values_) part.value = vector_from(values_->row(row));
    if (covariance_) part.covariance = Matrix3d(covariance_->row(row).data());
    return part;
  }

 private:
  std::optional<Doubles> values_, covariance_;
};

class RunBag {
 public:
  RunBag(const RunFile& run, const std::filesystem::path& folder) : bag_(folder) {
    if (run.root.has("truth")) add_truth(run.root.child("truth"));
    for (std::size_t index = 0; index < run.sensors.size(); ++index)
      add_sensor(run.sensors[index], run.rig.sensors[index]);
    for (const hdf5::Node& group : run.estimators) add_estimator(group);
  }

  /// Merges the groups' rows by time.
  void write() {
    std::multimap<double, std::pair<Stream*, std::size_t>> due;
    const auto queue = [&](Stream& stream, std::size_t row) {
      while (row < stream.time_s.rows() && !(std::abs(stream.time_s[row]) < 0x1p31)) ++row;
      if (row < stream.time_s.rows()) due.emplace(stream.time_s[row], std::pair(&stream, row));
    };
    for (Stream& stream : streams_) queue(stream, 0);
    // ROS has no time before zero, where a late sensor's first samples lie.
    const double first_s = due.empty() ? 0 : due.begin()->first;
    const double shift_s = std::max(0.0, std::ceil(-first_s));
    const auto in_ns = [&](double time_s) {
      return static_cast<std::uint64_t>(std::llround(1e9 * std::max(0.0, time_s + shift_s)));
    };
    bag_.write("/tf_static", "tf2_msgs/TFMessage", in_ns(first_s), transforms_message(in_ns(first_s), fixed_),
               true);
    while (!due.empty()) {
      const auto entry = due.extract(due.begin());
      const auto [stream, row] = entry.mapped();
      stream->write(row, in_ns(entry.key()));
      queue(*stream, row + 1);
    }
    bag_.finish();
  }

 private:
  struct Stream {
    Doubles time_s;
    std::function<void(std::size_t row, std::uint64_t time_ns)> write;
  };

  template <class Write>
  void add_stream(const hdf5::Node& group, Write write) {
    streams_.push_back({Doubles(group, "time_s"), std::move(write)});
  }

  /// A user's name as ROS allows it, and unlike every other.
  std::string ros_name(const hdf5::Node& group) {
    std::string name;
    for (const unsigned char letter : group.text("name")) {
      if (std::isalnum(letter) != 0 || !name.ends_with('_'))
        name += std::isalnum(letter) != 0 ? static_cast<char>(letter) : '_';
    }
    if (name.empty() || std::isalpha(static_cast<unsigned char>(name[0])) == 0) name.insert(0, "n");
    const std::string plain = name;
    for (int number = 2; !names_.insert(name).second; ++number) name = fmt::format("{}{}", plain, number);
    return name;
  }

  void write_odometry(const std::string& topic, std::uint64_t time_ns, Placement pose, Odometry odometry) {
    if (!odometry.position.value.allFinite()) return;
    pose.position_m = odometry.position.value;
    odometry.attitude.value = odometry.world_from_body.vec();
    if (odometry.attitude.value.allFinite()) pose.parent_from_child = odometry.world_from_body;
    CdrWriter message;
    put_pose(message.put_header(time_ns, pose.parent).put_text(pose.child), pose);
    put_covariance(message, odometry.position, odometry.attitude);
    put_vector(put_vector(message, odometry.velocity.known_value()), odometry.rate.known_value());
    put_covariance(message, odometry.velocity, odometry.rate);
    bag_.write(topic, "nav_msgs/Odometry", time_ns, message.bytes());
    bag_.write("/tf", "tf2_msgs/TFMessage", time_ns, transforms_message(time_ns, {&pose, 1}));
  }

  void write_number(const std::string& topic, std::uint64_t time_ns, double value) {
    if (std::isfinite(value)) bag_.write(topic, "std_msgs/Float64", time_ns, CdrWriter().put(value).bytes());
  }

  void add_truth(const hdf5::Node& group) {
    truth_.emplace(group);
    for (std::size_t row = 0; row < truth_->rows() && !body_is_placed_; ++row)
      body_is_placed_ = truth_->row(row).position_m.allFinite();
    add_stream(group, [this](std::size_t row, std::uint64_t time_ns) {
      const TruthState state = truth_->row(row);
      write_odometry("/truth/odometry", time_ns, {kWorldFrame, kBodyFrame},
                     {{state.position_m},
                      {},
                      {state.velocity_body_mps},
                      {state.angular_rate_radps},
                      state.world_from_body});
      write_number("/truth/height", time_ns, state.height_m);
    });
  }

  void add_sensor(const hdf5::Node& group, const Sensor& sensor) {
    const std::string frame = ros_name(group);
    const std::string topic = "/sensors/" + frame;
    Quaterniond body_from_frame(sensor.mount.body_from_sensor);
    if (const auto* camera = sensor.as<CameraSensor>()) {
      add_images(group, *camera, topic, frame);
    } else if (sensor.as<FlowSensor>() != nullptr) {
      add_flow(group, topic, frame);
    } else if (sensor.as<ImuSensor>() != nullptr) {
      add_imu(group, topic, frame);
    } else if (const auto* range = sensor.as<RangeSensor>()) {
      body_from_frame *=
          Quaterniond(Eigen::AngleAxisd(-kPi / 2, Vector3d::UnitY()));  // ROS measures along x.
      add_stream(group, [=, this, beam_rad = range->beam_rad, range_m = Doubles(group, "range_m")](
                            std::size_t row, std::uint64_t time_ns) mutable {
        constexpr std::uint8_t kInfrared = 1;
        CdrWriter message;
        message.put_header(time_ns, frame)
            .put(kInfrared, static_cast<float>(beam_rad), 0.F, static_cast<float>(kInfinity),
                 static_cast<float>(range_m[row]), 0.F);
        bag_.write(topic, "sensor_msgs/Range", time_ns, message.bytes());
      });
    }
    fixed_.push_back({kBodyFrame, frame, sensor.mount.position_m, body_from_frame});
  }

  void add_imu(const hdf5::Node& group, const std::string& topic, const std::string& frame) {
    add_stream(group,
               [=, this, gyro = Doubles(group, "gyro_radps", 3), accel = Doubles(group, "accel_mps2", 3)](
                   std::size_t row, std::uint64_t time_ns) mutable {
                 CdrWriter message;
                 // A covariance of zeros is unknown, and one that starts with -1 marks a quantity that is not
                 // measured.
                 const auto put_doubt = [&](bool is_measured) {
                   for (int index = 0; index < 9; ++index)
                     message.put(index == 0 && !is_measured ? -1.0 : 0.0);
                 };
                 message.put_header(time_ns, frame).put(0.0, 0.0, 0.0, 1.0);
                 put_doubt(false);
                 for (const OdometryPart& part :
                      {OdometryPart{vector_from(gyro.row(row))}, OdometryPart{vector_from(accel.row(row))}}) {
                   put_vector(message, part.known_value());
                   put_doubt(part.value.allFinite());
                 }
                 bag_.write(topic, "sensor_msgs/Imu", time_ns, message.bytes());
               });
  }

  /// ROS has no message for flow. One ray is a vector, and a field a cloud of points on the unit sphere.
  void add_flow(const hdf5::Node& group, const std::string& topic, const std::string& frame) {
    Doubles bearing(group, "bearing", 3);
    const std::size_t rays = bearing.rows();
    add_stream(
        group, [=, this, flow = Doubles(group, "flow", 2 * rays), quality = Doubles(group, "quality", rays)](
                   std::size_t row, std::uint64_t time_ns) mutable {
          CdrWriter message;
          message.put_header(time_ns, frame);
          if (rays == 1) {
            message.put(flow.row(row)[0], flow.row(row)[1], quality[row]);
            return bag_.write(topic, "geometry_msgs/Vector3Stamped", time_ns, message.bytes());
          }
          constexpr std::array kFields{"x", "y", "z", "flow_x", "flow_y", "quality"};
          constexpr std::uint8_t kFloat32 = 7;
          constexpr std::uint32_t kPointBytes = kFields.size() * sizeof(float);
          message.put(1U, static_cast<std::uint32_t>(rays), static_cast<std::uint32_t>(kFields.size()));
          for (std::uint32_t index = 0; index < kFields.size(); ++index)
            message.put_text(kFields[index]).put(4 * index, kFloat32, 1U);
          std::vector<float> points;
          for (std::size_t ray = 0; ray < rays; ++ray) {
            for (const auto part :
                 {bearing.row(ray), flow.row(row).subspan(2 * ray, 2), quality.row(row).subspan(ray, 1)})
              points.insert(points.end(), part.begin(), part.end());
          }
          message.put(false, kPointBytes, static_cast<std::uint32_t>(rays * kPointBytes));
          message.put_bytes(points.data(), rays * kPointBytes).put(false);
          bag_.write(topic, "sensor_msgs/PointCloud2", time_ns, message.bytes());
        });
  }

  void add_images(const hdf5::Node& group, const CameraSensor& camera, const std::string& topic,
                  const std::string& frame) {
    add_stream(group.child("frames"), [=, this, frames = FrameReader(group, camera)](
                                          std::size_t row, std::uint64_t time_ns) mutable {
      const GreyImage image = frames.sample(row).image;
      if (image.pixels == nullptr) return;
      const auto height = static_cast<std::uint32_t>(image.height);
      const auto stride = static_cast<std::uint32_t>(image.stride);
      CdrWriter message;
      message.put_header(time_ns, frame)
          .put(height, static_cast<std::uint32_t>(image.width))
          .put_text("mono8");
      message.put(false, stride).put_bytes(image.pixels, std::size_t{height} * stride);
      bag_.write(topic, "sensor_msgs/Image", time_ns, message.bytes());
    });
  }

  /// In open loop an estimator counts position and heading from its start. The run holds the truth in both
  /// frames, which gives the one in the other.
  Placement estimators_origin(const hdf5::Node& group, const std::string& frame) {
    Placement origin{kWorldFrame, frame};
    if (!truth_ || truth_->rows() == 0 || !group.has("true_position_m")) return origin;
    Doubles time_s(group, "time_s");
    Doubles position_m(group, "true_position_m", 3);
    std::optional<Doubles> attitude;
    if (group.has("true_quaternion_wxyz")) attitude.emplace(group, "true_quaternion_wxyz", 4);
    std::optional<std::pair<Vector3d, Vector3d>> start_m;  // In the world, and in the estimator's frame.
    for (std::size_t row = 0; row < time_s.rows(); ++row) {
      const TruthState state = truth_->at(time_s[row]);
      const Vector3d own_m = vector_from(position_m.row(row));
      if (!state.position_m.allFinite() || !own_m.allFinite()) continue;
      if (!start_m) start_m.emplace(state.position_m, own_m);
      origin.position_m = start_m->first - start_m->second;
      Quaterniond turn;
      if (attitude) {
        turn = state.world_from_body * quaternion_from(attitude->row(row)).conjugate();
      } else {
        // Without an attitude, the way that it has gone shows the turn.
        const Vector3d way_m = state.position_m - start_m->first;
        const Vector3d own_way_m = own_m - start_m->second;
        if (way_m.head<2>().norm() < 0.01) continue;
        turn = Eigen::AngleAxisd(std::atan2(way_m.y(), way_m.x()) - std::atan2(own_way_m.y(), own_way_m.x()),
                                 Vector3d::UnitZ());
      }
      if (turn.coeffs().allFinite()) return {kWorldFrame, frame, state.position_m - turn * own_m, turn};
    }
    return origin;
  }

  void add_estimator(const hdf5::Node& group) {
    const std::string name = ros_name(group);
    const std::string topic = "/estimates/" + name;
    const Placement frames{name + "/odom", name + "/" + kBodyFrame};
    if (group.has("position_m")) {
      fixed_.push_back(estimators_origin(group, frames.parent));
      // Without truth, the sensors ride on the first estimate.
      if (!std::exchange(body_is_placed_, true)) fixed_.push_back({frames.child, kBodyFrame});
    }
    std::vector<QuantityRows> rows;
    rows.reserve(kQuantityFormats.size());
    for (const QuantityFormat& format : kQuantityFormats) rows.emplace_back(group, format.quantity);
    add_stream(group, [=, this, status = Doubles(group, "status"), last_status = -1.0](
                          std::size_t row, std::uint64_t time_ns) mutable {
      const auto of = [&](Quantity quantity) -> QuantityRows& {
        return rows[static_cast<std::size_t>(quantity)];
      };
      if (const double now = status[row];
          std::exchange(last_status, now) != now && now >= 0 && now <= static_cast<int>(Status::diverged)) {
        bag_.write(topic + "/status", "std_msgs/String", time_ns,
                   CdrWriter().put_text(name_of(static_cast<Status>(static_cast<int>(now)))).bytes(), true);
      }
      const Odometry odometry{of(Quantity::position).part(row), of(Quantity::attitude).part(row),
                              of(Quantity::velocity).part(row), of(Quantity::angular_rate).part(row),
                              of(Quantity::attitude).quaternion(row)};
      write_odometry(topic + "/odometry", time_ns, frames, odometry);
      if (odometry.velocity.value.allFinite() || odometry.rate.value.allFinite()) {
        CdrWriter message;
        put_vector(put_vector(message.put_header(time_ns, kBodyFrame), odometry.velocity.value),
                   odometry.rate.value);
        bag_.write(topic + "/twist", "geometry_msgs/TwistStamped", time_ns, message.bytes());
      }
      write_number(topic + "/height", time_ns, of(Quantity::height).number(row));
      write_number(topic + "/distance", time_ns, of(Quantity::distance).number(row));
    });
  }

  bags::BagWriter bag_;
  std::vector<Stream> streams_;
  std::vector<Placement> fixed_;
  std::set<std::string> names_{kWorldFrame, kBodyFrame};
  std::optional<TruthReader> truth_;
  bool body_is_placed_ = false;
};

}  // namespace

std::size_t export_mcap(const RunFile& run, const std::filesystem::path& folder) {
  RunBag(run, folder).write();
  return 2;  // With its metadata.yaml.
}

}  // namespace lobula
